import type { ChildProcess } from "node:child_process";

interface ClusterMessage {
  readonly act?: string;
  readonly seq?: number;
  readonly ack?: number;
}

/**
 * Node's cluster holds each new connection until a worker acknowledges it, and so for ever if that worker has died. The
 * caller would hang. This closes those connections, as the worker's own are closed.
 */
export function closeUndeliveredAtExit(worker: ChildProcess): void {
  const undelivered = new Map<number | undefined, { close(): void }>();
  worker.send = new Proxy(worker.send, {
    apply(send, self, args: [ClusterMessage, { close(): void }]): unknown {
      const [{ act, seq }, connection] = args;
      if (act !== "newconn") return Reflect.apply(send, self, args);
      if (worker.exitCode !== null || worker.signalCode !== null) return connection.close();
      undelivered.set(seq, connection);
      return Reflect.apply(send, self, args);
    },
  });
  worker.on("internalMessage", ({ ack }: ClusterMessage) => undelivered.delete(ack));
  worker.once("exit", () => {
    for (const connection of undelivered.values()) connection.close();
  });
}

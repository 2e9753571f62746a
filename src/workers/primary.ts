import cluster, { type Worker } from "node:cluster";
import { once } from "node:events";
import { createServer } from "node:net";
import type { Readable, Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { messageOf, ProvisoError } from "../errors.ts";
import { type Channel, type Handlers, openChannel } from "./channel.ts";
import { closeUndeliveredAtExit } from "./handoff.ts";
import { MergedMetrics } from "./metrics.ts";
import type { PrimaryCalls, WorkerCalls } from "./worker.ts";

export interface WorkerHandle<Calls extends Handlers<Calls>> {
  readonly call: Channel<Calls>["call"];
  /** Resolves once the process has ended. */
  readonly ended: Promise<unknown>;
  /** Ends it at once. It is then replaced. */
  kill(): void;
}

export interface PrimaryOptions<Calls extends Handlers<Calls>> {
  readonly count: number;
  /** The module that each worker runs. It must call `runWorker`. */
  readonly script: URL;
  /** Such as `proviso_`. */
  readonly metricsPrefix: string;
  /** How long a worker may take to stop before it is killed. */
  readonly stopSeconds: number;
  /** What a worker may call. */
  handlersFor(worker: WorkerHandle<Calls>): Handlers<Record<string, unknown>>;
  /** Resolves once the worker serves. The first starts alone, so that a fault in the settings is reported once. */
  start(worker: WorkerHandle<Calls>, role: "first" | "other" | "replacement"): Promise<unknown>;
  onError(message: string): void;
}

/** A worker that is later than this with its metrics is shown as it last was. */
const scrapeMilliseconds = 2000;
const maxRetryMilliseconds = 30_000;

/**
 * Starts the workers, which share each port that they listen on, and replaces any that ends.
 * @returns What stops them, and resolves once all have ended.
 * @throws what `start` throws for any of the first workers.
 */
export async function startWorkers<Calls extends Handlers<Calls>>(
  options: PrimaryOptions<Calls>,
): Promise<() => Promise<void>> {
  if (!cluster.isPrimary) throw new ProvisoError("invalid_config", "workers must be 1 inside another Node cluster");
  const { count, onError } = options;
  const running = new Map<WorkerHandle<WorkerCalls>, { isServing: boolean }>();
  const metrics = new MergedMetrics(options.metricsPrefix, count);
  const stopping = new AbortController();
  const stdio = ["ignore", "pipe", "pipe", "ipc"];
  cluster.setupPrimary({ exec: fileURLToPath(options.script), args: [], serialization: "advanced", stdio });

  async function scrape(): Promise<string> {
    const serving = [...running].flatMap(([worker, { isServing }]) => (isServing ? [worker] : []));
    const updates = serving.map(async (worker) => metrics.update(worker, await worker.call("metrics")));
    await Promise.race([Promise.allSettled(updates), sleep(scrapeMilliseconds, undefined, { ref: false })]);
    return metrics.text(serving.length);
  }

  async function launch(role: "first" | "other" | "replacement"): Promise<void> {
    const child = cluster.fork();
    if (child.process.connected) closeUndeliveredAtExit(child.process);
    const ended = endOf(child);
    const worker: WorkerHandle<Calls & WorkerCalls> = {
      call: (name, ...argument) => channel.call(name, ...argument),
      ended,
      kill: () => void child.process.kill("SIGKILL"),
    };
    let hello = (): void => {};
    const isListening = new Promise<void>((resolve) => {
      hello = resolve;
    });
    const own: PrimaryCalls = { hello, metrics: scrape };
    const channel = openChannel<Calls & WorkerCalls>((message) => child.send(message, () => {}), {
      ...options.handlersFor(worker),
      ...own,
    });
    const state = { isServing: false };
    running.set(worker, state);
    child.on("message", channel.receive);
    void forwardLines(child.process.stdout, process.stdout);
    void forwardLines(child.process.stderr, process.stderr);
    void ended.then((cause) => {
      running.delete(worker);
      channel.close(new ProvisoError("unavailable", `a worker ended with ${cause}`));
    });

    try {
      await Promise.race([isListening, ended]);
      await options.start(worker, role);
    } catch (error) {
      worker.kill();
      throw error;
    }
    state.isServing = true;
    void ended.then(async (cause) => {
      if (stopping.signal.aborted) return;
      void metrics.retire(worker);
      await replace(`a worker ended with ${cause}, and is being replaced`);
    });
  }

  async function replace(reason: string): Promise<void> {
    // A Ctrl-C may end a worker before this process has seen it, so even the first try waits.
    for (let pause = 100; ; pause = Math.min(pause * 4, maxRetryMilliseconds)) {
      await sleep(pause, undefined, { signal: stopping.signal }).catch(() => {});
      if (stopping.signal.aborted) return;
      onError(reason);
      try {
        return await launch("replacement");
      } catch (error) {
        reason = `a worker could not start, and is being tried again: ${messageOf(error)}`;
      }
    }
  }

  async function stop(): Promise<void> {
    stopping.abort();
    const workers = [...running.keys()];
    for (const [worker, { isServing }] of running) {
      if (isServing) worker.call("stop").catch(() => {});
      else worker.kill();
    }
    const deadline = setTimeout(() => workers.map((worker) => worker.kill()), options.stopSeconds * 1000);
    await Promise.all(workers.map(({ ended }) => ended));
    clearTimeout(deadline);
  }

  try {
    await launch("first");
    await Promise.all(Array.from({ length: count - 1 }, () => launch("other")));
  } catch (error) {
    await stop();
    throw error;
  }
  return stop;
}

/** Port 0 is settled once, or it would change if every worker ended together. A fault is left for a worker to report. */
export async function fixedPort(host: string, port: number): Promise<number> {
  if (port !== 0) return port;
  const server = createServer().listen(0, host);
  await once(server, "listening").catch(() => {});
  const address = server.address();
  await new Promise((resolve) => server.close(resolve));
  return typeof address === "object" && address !== null ? address.port : 0;
}

function endOf(child: Worker): Promise<string> {
  return new Promise((resolve) => {
    child.on("exit", (code, signal) => resolve(signal ?? `status ${code}`));
    // A process that could not be started has no exit.
    child.on("error", (error) => child.process.pid === undefined && resolve(error.message));
  });
}

/** Only whole lines are passed on, so that two workers' never mix. A slow reader holds the worker's output back. */
async function forwardLines(from: Readable | null, to: Writable): Promise<void> {
  let rest = "";
  for await (const chunk of from?.setEncoding("utf8") ?? []) {
    const text = rest + chunk;
    const end = text.lastIndexOf("\n") + 1;
    rest = text.slice(end);
    if (end > 0) await new Promise((resolve) => to.write(text.slice(0, end), resolve));
  }
}

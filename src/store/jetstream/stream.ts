import { setTimeout as sleep } from "node:timers/promises";
import { DiscardPolicy, type NatsConnection, NatsError, type StreamConfig, type StreamInfo } from "nats";
import { messageOf, ProvisoError } from "../../errors.ts";
import { StoreFullError } from "../log.ts";

export interface Message {
  readonly key: string;
  readonly seq: number;
  readonly data: Uint8Array;
}

export interface StreamStatus {
  readonly config: StreamConfig;
  readonly lastSeq: number;
  /** Differs after each new message, and once the stream has been made anew or restored. */
  readonly version: string;
  /** How many messages each key has. */
  readonly counts: ReadonlyMap<string, number>;
}

/**
 * The stream `KV_<bucket>`, whose subjects are `$KV.<bucket>.<key>`. Reads go to its leader, so they are never stale.
 * Every call throws `unavailable` if NATS does not answer.
 */
export interface Stream {
  /** For messages. */
  readonly name: string;
  subjectOf(key: string): string;
  /** Makes the stream again if it has been deleted. */
  status(): Promise<StreamStatus>;
  configure(config: Partial<StreamConfig>): Promise<void>;
  last(key: string): Promise<Message | undefined>;
  /** The messages from `first` to `last` whose key matches `pattern`, in order. */
  range(pattern: string, first: number, last: number, lanes?: number): Promise<Message[]>;
  /**
   * Resolves to the message's sequence, or to undefined if the key's last is not `previousSeq` (0 for none).
   * @throws {StoreFullError}
   */
  write(key: string, data: Uint8Array, previousSeq?: number): Promise<number | undefined>;
  purge(pattern: string, beforeSeq?: number): Promise<void>;
  /** The most that one message should hold. */
  maxBytes(): number;
}

export interface StreamOptions {
  readonly connection: NatsConnection;
  readonly bucket: string;
  readonly replicas: number | undefined;
  /** Neither make the stream nor change it. */
  readonly isReadOnly: boolean;
}

/** The fewest servers among which a write outlasts the loss of any one. */
export const clusterReplicas = 3;

const requestTimeout = 2000;

/** For reads, of which many are under way at once. */
const readTimeout = 5000;

/** How long to wait at the start for a cluster that is still electing its leaders. */
const startTimeout = 20_000;

/** How long a cluster may go on saying that it has too few servers, before it is believed. */
const placementTimeout = 5000;

/** NATS says that a stream is gone before it has removed the folder, and would remove that of one made at once. */
const deletionMilliseconds = 500;

/** JetStream's `err_code`s. */
const noMessage = 10037;
const noStream = 10059;
const wrongLastSequence = [10071, 10164];
const notClustered = 10074;
const tooFewServers = [10005, 10023];
const outOfRoom = [10002, 10023, 10028, 10047];
const storeFailed = 10077;

export async function openStream({ connection, bucket, replicas, isReadOnly }: StreamOptions): Promise<Stream> {
  const name = `the NATS bucket ${bucket}`;
  const stream = `KV_${bucket}`;
  const prefix = `$KV.${bucket}.`;
  const client = connection.jetstream({ timeout: requestTimeout });
  const { streams } = await connection.jetstreamManager({ timeout: requestTimeout, checkAPI: false });
  const reader = (await connection.jetstreamManager({ timeout: readTimeout, checkAPI: false })).streams;

  let wanted = replicas ?? (connection.info?.cluster ? clusterReplicas : 1);
  let shortSince: number | undefined;

  const ask = (): Promise<StreamInfo> => streams.info(stream, { subjects_filter: `${prefix}>` });

  async function afterDeletion(error: unknown): Promise<StreamInfo> {
    if (codeOf(error) !== noStream) throw error;
    await sleep(deletionMilliseconds);
    return infoOrCreate();
  }

  async function infoOrCreate(): Promise<StreamInfo> {
    try {
      return await ask();
    } catch (error) {
      if (codeOf(error) !== noStream) throw error;
      if (isReadOnly) throw new ProvisoError("invalid_config", `${name} holds no state`);
    }
    await streams.add({
      name: stream,
      description: "Proviso's keys, revocations, data and sources",
      subjects: [`${prefix}>`],
      num_replicas: wanted,
      discard: DiscardPolicy.New,
      deny_delete: true,
    });
    return ask();
  }

  /** Unless the operator set the replica count, lowers it for the next attempt when the cluster is too small. */
  function lowerReplicaCount(error: unknown): never {
    if (replicas === undefined && wanted > 1) {
      if (tooFewServers.includes(codeOf(error))) shortSince ??= Date.now();
      if (codeOf(error) === notClustered) wanted = 1;
      else if (tooFewServers.includes(codeOf(error)) && Date.now() - (shortSince ?? 0) >= placementTimeout) wanted--;
    }
    throw error;
  }

  async function read(query: Parameters<typeof reader.getMessage>[1]): Promise<Message | undefined> {
    const message = await answerOf(reader.getMessage(stream, query), [noMessage]);
    return message && { key: message.subject.slice(prefix.length), seq: message.seq, data: message.data };
  }

  async function readInOrder(pattern: string, first: number, last: number, limit = Infinity): Promise<Message[]> {
    const messages: Message[] = [];
    for (let seq = first; seq <= last && messages.length < limit; ) {
      const query = { seq, next_by_subj: prefix + pattern };
      const message = await read(query);
      if (message === undefined || message.seq > last) break;
      messages.push(message);
      seq = message.seq + 1;
    }
    return messages;
  }

  // A server without JetStream of its own may still reach another's, but is not waited for as long.
  const patience = connection.info?.jetstream ? startTimeout : requestTimeout;
  const { config } = await untilReady(patience, replicas !== undefined, async () => {
    const info = withLeader(await infoOrCreate().catch(lowerReplicaCount));
    const isAsAsked = isReadOnly || replicas === undefined || info.config.num_replicas === replicas;
    return isAsAsked ? info : streams.update(stream, { num_replicas: replicas });
  });
  wanted = config.num_replicas;

  return {
    name,
    subjectOf: (key) => prefix + key,
    async status() {
      const { config, created, state } = await ask().catch(afterDeletion).then(withLeader).catch(unreachable);
      const counts = Object.entries(state.subjects ?? {}).map(
        ([subject, n]) => [subject.slice(prefix.length), n] as const,
      );
      const version = `${created} ${state.last_seq} ${state.last_ts}`;
      return { config, lastSeq: state.last_seq, version, counts: new Map(counts) };
    },
    async configure(changes) {
      await streams.update(stream, changes).catch(unreachable);
    },
    last: (key) => read({ last_by_subj: prefix + key }),
    async range(pattern, first, last, lanes = 128) {
      // Earlier messages may have been purged, and the lanes should share only what is left.
      const start = first > 1 ? first : ((await readInOrder(pattern, 1, last, 1))[0]?.seq ?? Infinity);
      const width = Math.ceil((last - start + 1) / lanes);
      const reads: Promise<Message[]>[] = [];
      for (let seq = start; seq <= last; seq += width)
        reads.push(readInOrder(pattern, seq, Math.min(seq + width - 1, last)));
      return (await Promise.all(reads)).flat();
    },
    async write(key, data, previousSeq) {
      const expect = previousSeq === undefined ? {} : { lastSubjectSequence: previousSeq };
      try {
        return (await client.publish(prefix + key, data, { expect })).seq;
      } catch (error) {
        if (isOutOfRoom(error)) throw new StoreFullError(name, error);
        return wrongLastSequence.includes(codeOf(error)) ? undefined : unreachable(error);
      }
    },
    async purge(pattern, beforeSeq) {
      // JetStream reads a sequence of 0 as no limit.
      if (beforeSeq !== undefined && beforeSeq <= 1) return;
      await streams
        .purge(stream, { filter: prefix + pattern, ...(beforeSeq && { seq: beforeSeq }) })
        .catch(unreachable);
    },
    // A read comes back in base64 inside JSON, which must fit a message too.
    maxBytes: () => Math.min(128 * 1024, Math.floor((connection.info?.max_payload ?? Infinity) / 2)),
  };
}

/** A server that is cut off from its cluster answers with what it last knew. */
function withLeader(info: StreamInfo): StreamInfo {
  if (info.config.num_replicas > 1 && !info.cluster?.leader) throw new Error("its stream has no leader");
  return info;
}

async function untilReady(
  patience: number,
  hasSetReplicas: boolean,
  attempt: () => Promise<StreamInfo>,
): Promise<StreamInfo> {
  const deadline = Date.now() + patience;
  for (;;) {
    try {
      return await attempt();
    } catch (cause) {
      if (cause instanceof ProvisoError) throw cause;
      if (hasSetReplicas && codeOf(cause) === notClustered) {
        throw new ProvisoError("invalid_config", "more than one replica of the state needs a NATS cluster", { cause });
      }
      if (Date.now() >= deadline) unreachable(cause);
      await sleep(250);
    }
  }
}

/** Undefined if JetStream answers with one of the `expected` errors. */
function answerOf<T>(request: Promise<T>, expected: readonly number[]): Promise<T | undefined> {
  return request.catch((error) => (expected.includes(codeOf(error)) ? undefined : unreachable(error)));
}

function codeOf(error: unknown): number {
  return (error instanceof NatsError && error.api_error?.err_code) || 0;
}

function isOutOfRoom(error: unknown): boolean {
  const reason = error instanceof NatsError ? (error.api_error?.description ?? "") : "";
  return (
    outOfRoom.includes(codeOf(error)) ||
    (codeOf(error) === storeFailed && /maximum (bytes|messages)|no space/.test(reason))
  );
}

function unreachable(cause: unknown): never {
  if (cause instanceof ProvisoError) throw cause;
  const message = messageOf(cause);
  const reason = message === "503" ? "nothing answers for JetStream" : message;
  throw new ProvisoError("unavailable", `the state on NATS cannot be reached: ${reason}`, {
    cause,
    help: "check that NATS is up, with JetStream enabled (nats-server -js) for this account",
  });
}

import { ProvisoError } from "../errors.ts";

/** A request whose work has not begun. Neither function may throw. */
export interface Job {
  /** The size of its body, which is held while it waits. */
  readonly bytes: number;
  run(): void;
  refuse(error: ProvisoError): void;
}

/**
 * Decides when each request's work is done. Left to itself, Node would work through every readable socket before it
 * looked at a probe, and the queue of waiting requests would be in the kernel, where it cannot be counted. Here work is
 * done in slices, and the rest waits in a queue whose length and cost are known.
 */
export interface Admission {
  /** Runs the job at once if the service is keeping up. Otherwise it runs in its turn, or is refused. */
  submit(job: Job): void;
  /** Node accepts one connection in each turn of its loop, so a new one means that more may be waiting. */
  noteConnection(): void;
  /** Counts a request that another queue refuses, and gives `overloaded`. */
  shed(): ProvisoError;
  readonly overloaded: ProvisoError;
  waiting(): number;
  refused(): number;
}

/** Both are in milliseconds. */
export interface Clocks {
  wall(): number;
  cpu(): number;
}

const systemClocks: Clocks = {
  wall: () => performance.now(),
  cpu() {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  },
};

/** How long work may keep the sockets waiting, in milliseconds. One job may overrun it. */
const minSlice = 10;
const maxSlice = 100;

/** A busy service is quicker with a queue: it reads several requests, decides them, and then writes their answers. */
const workBeforeQueueing = 1;

/** A queue this short is a few busy callers, and may hold `shortQueueFactor` times the usual work. */
const shortQueue = 64;
const shortQueueFactor = 10;

/** Bounds on memory, for a queue whose cost is not known yet. */
const maxWaiting = 10_000;
const maxWaitingBytes = 32 * 1024 * 1024;

const maxSamples = 128;

/** @param maxWork How many milliseconds of work may be waiting. With 0, nothing is refused. */
export function createAdmission(maxWork: number, clocks: Clocks = systemClocks): Admission {
  // One error serves every refusal, because making one costs as much as a decision.
  const overloaded = new ProvisoError("unavailable", "the service is overloaded", {
    help: "try again in a second, or run more replicas",
  });
  const queue: Job[] = [];
  let waitingBytes = 0;
  let refused = 0;
  let capacity = maxWaiting;
  /** What the last jobs in this queue cost. */
  let samples: number[] = [];
  /** What all the jobs in this queue have cost. */
  let queueCost = 0;
  /** Time worked since the sockets last had a turn of their own. */
  let worked = 0;
  /** While work is paused, when that began. */
  let pausedAt: number | undefined;
  let hasNewConnection = false;

  function timed(job: Job): number {
    const started = clocks.wall();
    job.run();
    return clocks.wall() - started;
  }

  function shed(): ProvisoError {
    refused++;
    return overloaded;
  }

  function pause(): void {
    pausedAt = clocks.wall();
    setImmediate(resume, pausedAt);
  }

  function resume(since: number): void {
    const paused = clocks.wall() - since;
    if (hasNewConnection && paused < worked) {
      hasNewConnection = false;
      setImmediate(resume, since);
    } else if (queue.length > 0) {
      // Callers who retry at once keep the sockets busy, so work is given as long as they took.
      workFor(Math.min(Math.max(minSlice, paused), maxSlice));
      // The queue ends only if it is still empty once the sockets have been read again.
      pause();
    } else {
      pausedAt = undefined;
      worked = 0;
      samples = [];
      queueCost = 0;
      capacity = maxWaiting;
    }
  }

  function workFor(slice: number): void {
    // Reading the CPU clock is a system call, and a short queue of quick requests needs no estimate.
    const isKeepingUp = queue.length < shortQueue && worked < minSlice / 2;
    const cpuBefore = isKeepingUp ? undefined : clocks.cpu();
    const times: number[] = [];
    worked = 0;
    for (const job of queue) {
      const time = timed(job);
      times.push(time);
      waitingBytes -= job.bytes;
      worked += time;
      if (worked >= slice) break;
    }
    queue.splice(0, times.length);
    if (maxWork === 0 || cpuBefore === undefined) return;

    // Time that the machine gave to other programs is no cost of these requests.
    const ourShare = worked > 0 ? Math.min(1, (clocks.cpu() - cpuBefore) / worked) : 1;
    samples = [...samples, ...times.map((time) => time * ourShare)].slice(-maxSamples);
    queueCost += worked * ourShare;
    // A burst often meets cold code, which gets quicker as the burst is worked off.
    if (queueCost < maxWork) return;
    capacity = capacityFor(samples, maxWork);
    for (const job of queue.splice(capacity)) {
      waitingBytes -= job.bytes;
      job.refuse(shed());
    }
  }

  function isFull(): boolean {
    return maxWork > 0 && (queue.length >= capacity || (queue.length >= shortQueue && waitingBytes > maxWaitingBytes));
  }

  return {
    submit(job) {
      if (pausedAt === undefined) {
        worked += timed(job);
        if (worked >= workBeforeQueueing) pause();
      } else if (isFull()) {
        job.refuse(shed());
      } else {
        queue.push(job);
        waitingBytes += job.bytes;
      }
    },
    noteConnection() {
      hasNewConnection = true;
    },
    shed,
    overloaded,
    waiting: () => queue.length,
    refused: () => refused,
  };
}

/** How many requests may wait, if they cost what the recent ones did. */
function capacityFor(samples: readonly number[], maxWork: number): number {
  // The slowest are left out: a slow decision, or the first after a reload, says nothing of those behind it.
  const usual = Float64Array.from(samples)
    .sort()
    .slice(0, -Math.max(2, Math.floor(samples.length / 8)));
  const total = usual.reduce((sum, cost) => sum + cost, 0);
  if (samples.length < maxSamples && total < maxWork / 5) return maxWaiting;
  const fitting = maxWork / (total / usual.length);
  return Math.ceil(Math.min(maxWaiting, Math.max(fitting, Math.min(shortQueue, fitting * shortQueueFactor))));
}

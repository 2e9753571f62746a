import { createHook } from "node:async_hooks";
import { setFlagsFromString } from "node:v8";

const serverFlags = [
  // Parallel collection gains nothing on one core, and each thread holds memory of its own.
  "--no-parallel-scavenge",
  // By default the heap may grow to four times its live size before it is collected.
  "--heap-growing-percent=30",
];

/** The flags for a server on one core, less any that the operator has set, to whatever value. */
export function flagsToSet(execArgv: readonly string[], nodeOptions = ""): string[] {
  const given = new Set([...execArgv, ...nodeOptions.split(/[\s"]+/)].map(flagName));
  return serverFlags.filter((flag) => !given.has(flagName(flag)));
}

/** V8 reads `--no-a-b`, `--noa_b` and `--a-b=1` as the one flag `a-b`. */
function flagName(flag: string): string | undefined {
  return /^--?(?:no-?)?([^=]+)/.exec(flag.replaceAll("_", "-"))?.[1];
}

/** Tunes V8 for a long-running server. */
export function tuneV8(): void {
  for (const flag of flagsToSet(process.execArgv, process.env.NODE_OPTIONS)) setFlagsFromString(flag);
  keepOneTick();
}

const keptAlive: object[] = [];

/**
 * Each request calls `process.nextTick` several times. If a full collection finds none of its records alive, V8 forgets
 * their shape and makes every later one the slow way.
 */
function keepOneTick(): void {
  const hook = createHook({ init: (_id, _type, _trigger, record) => keptAlive.push(record) }).enable();
  process.nextTick(() => {});
  hook.disable();
}

/** Thrown through an evaluation that has used up its slice of time. It is no answer: evaluate again, elsewhere. */
export class Overrun {}

/** A built-in pays before it works, and cannot be stopped. This many steps are some 10 ms. */
const maxStepsAtOnce = 500_000;

/** An evaluation never yields, so one variable serves every decision on the thread. */
let deadline: number | undefined;
let hasOverrun = false;

/**
 * Runs a synchronous evaluation that is given up at `until`, by `performance.now()`. With no time, it runs to its end.
 * @throws {Overrun}
 */
export function withinSlice<Result>(until: number | undefined, evaluate: () => Result): Result {
  deadline = until;
  hasOverrun = false;
  try {
    const result = evaluate();
    if (!hasOverrun) return result;
  } catch (error) {
    if (!hasOverrun) throw error;
  } finally {
    deadline = undefined;
  }
  // Also where something on the way caught the first one.
  throw new Overrun();
}

/** Called now and then by an evaluation that is about to take `steps`. @throws {Overrun} */
export function checkSlice(steps: number): void {
  if (deadline === undefined || (steps < maxStepsAtOnce && performance.now() < deadline)) return;
  hasOverrun = true;
  throw new Overrun();
}

import { ProvisoError } from "../../errors.ts";
import type { Value } from "../../rego/value.ts";
import { groupBy } from "../terms/logic.ts";
import {
  constantOf,
  firstArgumentSlot,
  type Goal,
  inputSlot,
  type Routine,
  refsOf,
  resultCell,
  type Step,
  stepsOf,
} from "./steps.ts";

/** What can be told of routines without running them. Rego has no recursion, so each question ends. */
export class Effects {
  readonly #find: (name: string) => Routine | undefined;
  readonly #canConflict = new Map<Routine, boolean>();
  readonly #callees = new WeakMap<Routine, readonly Routine[]>();

  constructor(find: (name: string) => Routine | undefined) {
    this.#find = find;
  }

  routine(name: string): Routine {
    const routine = this.#find(name);
    if (routine === undefined) throw new ProvisoError("internal", `the program calls ${name}, which it lacks`);
    return routine;
  }

  callees(caller: Routine): readonly Routine[] {
    const callees = this.#callees.get(caller) ?? stepsOf(caller.bodies).flatMap((step) => this.#callee(step) ?? []);
    this.#callees.set(caller, callees);
    return callees;
  }

  /** `routine`, and all that it may call. */
  reached(routine: Routine): Routine[] {
    const reached = new Set([routine]);
    for (const caller of reached) for (const callee of this.callees(caller)) reached.add(callee);
    return [...reached];
  }

  /** Every step that `routine` may come to. */
  steps(routine: Routine): Step[] {
    return this.reached(routine).flatMap((one) => stepsOf(one.bodies));
  }

  /** Whether `routine` may call a rule that loops and never sees the input, so that its value is worth keeping. */
  loopsOverDataAlone(routine: Routine): boolean {
    const seesInput = (step: Step): boolean =>
      (step.kind === "call" || step.kind === "group" ? refsOf(step).slice(1) : refsOf(step)).includes(inputSlot);
    const reached = this.reached(routine);
    const withInput = this.#withCallers(reached, seesInput);
    const looping = this.#withCallers(reached, (step) => step.kind === "scan");
    return [...looping].some((one) => one.rulePath && one.parameters === firstArgumentSlot && !withInput.has(one));
  }

  /** Those of `routines` that have a step which passes the test, or may call one that has. */
  #withCallers(routines: readonly Routine[], test: (step: Step) => boolean): Set<Routine> {
    const calls = routines.flatMap((caller) => this.callees(caller).map((callee) => ({ caller, callee })));
    const callers = groupBy(calls, ({ callee }) => callee);
    const found = new Set(routines.filter((one) => stepsOf(one.bodies).some(test)));
    for (const one of found) for (const { caller } of callers.get(one) ?? []) found.add(caller);
    return found;
  }

  /** The one constant that `steps` can write outside themselves, if that is all they can do. */
  goal(routine: Routine, steps: readonly Step[]): Goal | undefined {
    const opened = new Set<number>();
    let goal: Goal | undefined;
    for (const step of stepsOf(steps)) {
      if (this.#raisesConflict(step)) return undefined;
      if (step.kind === "open") opened.add(step.cell);
      if (step.kind !== "write" || opened.has(step.cell)) continue;
      goal ??= step;
      const value = constantOf(routine, step.value);
      if (value === undefined || step.cell !== goal.cell || value !== constantOf(routine, goal.value)) return undefined;
    }
    return goal;
  }

  /** Whether a step can neither conflict nor write outside the cells in `opened`, to which it adds those that it opens. */
  leavesNoTrace(outer: Step, opened: Set<number>): boolean {
    return stepsOf([outer]).every((step) => {
      if (step.kind === "open") opened.add(step.cell);
      const isOutside = (step.kind === "write" || step.kind === "otherwise") && !opened.has(step.cell);
      return !isOutside && !this.#raisesConflict(step);
    });
  }

  #callee(step: Step): Routine | undefined {
    return step.kind === "call" || step.kind === "group" ? this.routine(step.name) : undefined;
  }

  #raisesConflict(step: Step): boolean {
    if (step.kind === "open") return step.type === "object" || step.type === "once";
    if (step.kind === "builtin") return step.name === "internal.template_string";
    const callee = this.#callee(step);
    return step.kind === "refuse" || (callee !== undefined && this.mayConflict(callee));
  }

  mayConflict(routine: Routine): boolean {
    let answer = this.#canConflict.get(routine);
    if (answer === undefined) {
      // A call by a computed name may seem to reach its own caller.
      this.#canConflict.set(routine, true);
      const steps = stepsOf(routine.bodies);
      answer = mayWriteDifferentValues(routine, steps) || steps.some((step) => this.#raisesConflict(step));
      this.#canConflict.set(routine, answer);
    }
    return answer;
  }
}

function mayWriteDifferentValues(routine: Routine, steps: readonly Step[]): boolean {
  if (routine.result !== "once") return routine.result === "object";
  const writesOnce = valuesOf(routine).length < 2 && !steps.some((step) => step.kind === "scan");
  return !writesOnce && !writesOneConstant(routine);
}

/** Whether OPA can stop at the first body that succeeds. Its rule index then looks no key up in stored data. */
export function stopsAtFirstSuccess(routine: Routine): boolean {
  return routine.result === "once" && writesOneConstant(routine);
}

/** Whether every body, the default aside, gives the same constant. */
function writesOneConstant(routine: Routine): boolean {
  const values = valuesOf(routine);
  return values.every((value) => value !== undefined && value === values[0]);
}

/** What the bodies write to the result, with undefined for what is no constant. */
function valuesOf(routine: Routine): (Value | undefined)[] {
  const steps = stepsOf(routine.bodies.filter((body) => body.steps[0]?.kind !== "otherwise"));
  return steps.flatMap((step) =>
    step.kind === "write" && step.cell === resultCell ? [constantOf(routine, step.value)] : [],
  );
}

import type { Builtins } from "../../rego/builtins/builtin.ts";
import { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { FALSE, type Held, TRUE } from "../terms/graph.ts";
import { not } from "../terms/logic.ts";
import { groupAction, type LinkedArm, switchAction } from "./arms.ts";
import { type Callable, memoised, wholeWhereBetter } from "./callables.ts";
import { Cell } from "./cells.ts";
import type { Effects } from "./effects.ts";
import { type Action, cellAt, type Frame, load, loadAll, store } from "./frame.ts";
import { refuseEqualKeys, refuseLooseOrder } from "./loose-literals.ts";
import { anyHolds, wasReached } from "./path.ts";
import { indexBodies } from "./rule-index.ts";
import { refusalError } from "./run.ts";
import { scan, type Turn } from "./scan.ts";
import { type Arm, constantOf, type Routine, type Step, type StepOf } from "./steps.ts";
import * as values from "./value-actions.ts";

/** Gives the action to run in place of a step's own, which it must call. */
export type Observer = (routine: Routine, step: Step, action: Action) => Action;

/** Turns routines into closures, each once. */
export class Linker {
  readonly #builtins: Builtins;
  readonly #effects: Effects;
  readonly #callables = new Map<string, Callable>();
  readonly #observer: Observer | undefined;

  constructor(effects: Effects, builtins: Builtins, observer?: Observer) {
    this.#observer = observer;
    this.#builtins = builtins;
    this.#effects = effects;
  }

  link(routine: Routine): Callable {
    const bodies = this.#actions(routine, routine.bodies);
    const all = [...bodies.keys()];
    // An observer is shown every body, not only those that an index would pick.
    const select = this.#observer ? undefined : indexBodies(routine, this.#effects);
    const { constants, result } = routine;
    return (run, args) => {
      const { path, conflicts, graphUses } = run;
      run.path = undefined;
      run.conflicts = undefined;
      run.context.spend(stepsPer.call);
      const cell = new Cell(result, undefined);
      const slots: Held[] = new Array(routine.slots);
      for (let at = 0; at < args.length; at++) slots[at] = args[at];
      const frame: Frame = { run, slots, constants, cells: [cell] };
      for (const at of select?.(frame) ?? all) bodies[at]?.(frame);
      const value = cell.read(run);
      const conflict = run.conflicts ? anyHolds(run.graph, undefined, run.conflicts) : FALSE;
      run.path = path;
      run.conflicts = conflicts;
      return { value, conflict, usesGraph: run.graphUses !== graphUses };
    };
  }

  /** Links all that `routine` may call, and is not linked yet. */
  linkCallees(routine: Routine): void {
    const waiting = [routine];
    for (const caller of waiting) {
      for (const callee of this.#effects.callees(caller)) {
        if (this.#callables.has(callee.name)) continue;
        this.#callable(callee.name);
        waiting.push(callee);
      }
    }
  }

  #actions(routine: Routine, steps: readonly Step[]): Action[] {
    return steps.map((step, at) => {
      const action = this.#action(routine, step);
      if (this.#observer) return this.#observer(routine, step, action);
      return isPrefixTest(routine, step, steps[at + 1]) ? values.prefixTestAction(step, action) : action;
    });
  }

  #action(routine: Routine, step: Step): Action {
    switch (step.kind) {
      case "get":
        return values.getAction(step);
      case "builtin":
        return values.builtinAction(step, this.#builtins);
      case "equal":
      case "differ":
        return values.comparisonAction(step);
      case "defined":
      case "undefined":
        return values.definedAction({ kind: step.kind, operand: step.operand });
      case "isCollection":
        return values.isCollectionAction({ kind: step.kind, operand: step.operand });
      case "literal":
        return values.literalAction(step);
      case "merge":
        return values.mergeAction(step);
      case "with":
        return values.withAction(step);
      case "call":
        return this.#call(step);
      case "switch":
        return switchAction(step, (arm) => this.#arm(routine, arm));
      case "group": {
        const mayConflict = this.#effects.mayConflict(this.#effects.routine(step.name));
        return groupAction(step, this.#lazily(step.name), this.#arm(routine, step.otherwise), mayConflict);
      }
      case "reaches":
        return (frame) => frame.run.reaches(step.test);
      case "open":
        return (frame) => {
          frame.cells[step.cell] = new Cell(step.type, frame.run.path);
          return true;
        };
      case "write":
        return writeAction(step);
      case "read":
        return (frame) => store(frame, step.target, cellAt(frame, step.cell).read(frame.run)) || true;
      case "otherwise":
        return (frame) => cellAt(frame, step.cell).otherwise(frame.run);
      case "block": {
        if (step.isNegated) return negation(this.#actions(routine, step.steps));
        const body = this.#block(routine, step.steps);
        return (frame) => body(frame) || true;
      }
      case "scan":
        return this.#scan(routine, step);
      case "stop":
        return () => false;
      case "refuse":
        return (frame) => {
          if (!step.isConditional) throw refusalError(step, step.source);
          frame.run.refuseWhere(TRUE, step, step.source);
          return false;
        };
    }
  }

  /** Runs steps until one fails, then drops the guards they added. True if running them again could change nothing. */
  #block(routine: Routine, steps: readonly Step[]): (frame: Frame) => boolean {
    const actions = this.#actions(routine, steps);
    const goal = this.#effects.goal(routine, steps);
    const [goalCell, goalValue] = goal ? [goal.cell, constantOf(routine, goal.value)] : [];
    return (frame) => {
      if (goalCell !== undefined && frame.cells[goalCell]?.certainValue === goalValue) return true;
      const { run } = frame;
      const { path } = run;
      run.context.spend(stepsPer.block + actions.length);
      runAll(actions, frame);
      run.path = path;
      return false;
    };
  }

  #scan(routine: Routine, step: StepOf<"scan">): Action {
    const { collection, key, item, fillsArray } = step;
    const body = this.#block(routine, step.steps);
    return (frame) => {
      const turn: Turn = (heldKey, heldItem) => {
        frame.slots[key] = heldKey;
        frame.slots[item] = heldItem;
        return body(frame);
      };
      const { run } = frame;
      const whole = load(frame, collection);
      if (run.looseLiterals && fillsArray) refuseLooseOrder(run, whole, step.source);
      if (run.collidingLiterals) refuseEqualKeys(run, whole, "values", step.source);
      scan(run, whole, step, turn);
      return true;
    };
  }

  #arm(routine: Routine, { steps, result }: Arm): LinkedArm {
    const actions = this.#actions(routine, steps);
    return (frame) => {
      frame.run.context.spend(stepsPer.block + actions.length);
      return runAll(actions, frame) ? load(frame, result) : undefined;
    };
  }

  #callable(name: string): Callable {
    let callable = this.#callables.get(name);
    if (callable === undefined) {
      const routine = this.#effects.routine(name);
      callable = memoised(routine, this.#callables.size, this.link(routine));
      if (routine.keyed)
        callable = wholeWhereBetter(routine, this.#effects, callable, this.#lazily(routine.keyed.whole));
      this.#callables.set(name, callable);
    }
    return callable;
  }

  #lazily(name: string): Callable {
    return (run, args) => this.#callable(name)(run, args);
  }

  #call({ name, args, target, isImplied }: StepOf<"call">): Action {
    let callable: Callable | undefined;
    return (frame) => {
      const { run } = frame;
      callable ??= this.#callable(name);
      const { value, conflict } = callable(run, loadAll(frame, args));
      run.conflict(conflict, run.path);
      return store(frame, target, value instanceof Node ? run.require(value, isImplied) : value);
    };
  }
}

/** `startswith(x, y)` as a statement, where the body goes on only if it is true. */
function isPrefixTest(routine: Routine, step: Step, next: Step | undefined): step is StepOf<"builtin"> {
  if (step.kind !== "builtin" || step.name !== "startswith" || next?.kind !== "differ") return false;
  return next.a === step.target && constantOf(routine, next.b) === false;
}

/** Whether every step went on. */
function runAll(actions: readonly Action[], frame: Frame): boolean {
  for (const action of actions) if (!action(frame)) return false;
  return true;
}

function negation(actions: readonly Action[]): Action {
  return (frame) => {
    const { run } = frame;
    const { path } = run;
    run.context.spend(stepsPer.block + actions.length);
    const hasSucceeded = runAll(actions, frame);
    const reached = run.path;
    run.path = path;
    if (!hasSucceeded || reached === path) return !hasSucceeded;
    return run.assume(not(run.graph, wasReached(run.graph, path, reached)));
  };
}

function writeAction({ cell, keys, value, isMember }: StepOf<"write">): Action {
  return (frame) => {
    const held = load(frame, value);
    if (held === undefined) return true;
    if (keys.length === 0) cellAt(frame, cell).write(frame.run, held);
    else
      cellAt(frame, cell).writeAt(
        frame.run,
        loadAll(frame, keys).map((key) => key ?? null),
        held,
        isMember,
      );
    return true;
  };
}

import { payForValue } from "../../rego/builtins/cost.ts";
import { isNumber } from "../../rego/number.ts";
import { identity, isArray, type Value } from "../../rego/value.ts";
import { Node } from "../../residual/node.ts";
import { asIndex } from "../../residual/operations.ts";
import { stepsPer } from "../costs.ts";
import { type Alternative, choice } from "../terms/choice.ts";
import { equals } from "../terms/comparison.ts";
import type { Graph, Held } from "../terms/graph.ts";
import { and, not, or } from "../terms/logic.ts";
import { asStoredKey } from "../terms/lookup.ts";
import { spellingOf } from "../tree/documents.ts";
import type { Callable } from "./callables.ts";
import { areKnown } from "./cells.ts";
import { type Action, type Frame, load, loadAll, store } from "./frame.ts";
import { knownLiteral } from "./loose-literals.ts";
import { wasReached } from "./path.ts";
import type { Run } from "./run.ts";
import { type Arm, refsOf, type StepOf, stepsOf } from "./steps.ts";

/** Runs an arm's steps and gives its value. The guards that they add stay on the path. */
export type LinkedArm = (frame: Frame) => Held;

/** A known key finds its arm by hash. An unknown one runs them all, and the result is a choice. */
export function switchAction(step: StepOf<"switch">, link: (arm: Arm) => LinkedArm): Action {
  const arms = step.arms.map((arm) => ({ key: arm.key, evaluate: link(arm) }));
  const bySpelling = new Map(arms.map(({ key, evaluate }) => [spellingOf(key), evaluate]));
  const otherwise = link(step.otherwise);
  return (frame) => {
    const key = load(frame, step.key);
    if (key === undefined) return false;
    if (!(key instanceof Node)) return store(frame, step.target, (bySpelling.get(spellingOf(key)) ?? otherwise)(frame));
    const { run } = frame;
    const { graph, path } = run;
    const guarded = arms.map((arm) => ({ guard: isSpelt(graph, key, arm.key), evaluate: arm.evaluate }));
    const isChild = or(
      graph,
      guarded.map(({ guard }) => guard),
    );
    const alternatives: Alternative[] = [];
    for (const { guard, evaluate } of [...guarded, { guard: not(graph, isChild), evaluate: otherwise }]) {
      const held = run.assume(guard) ? evaluate(frame) : undefined;
      if (held !== undefined) {
        const reached = wasReached(graph, path, run.path);
        alternatives.push({ guard: and(graph, [guard, reached]), term: graph.lift(held) });
      }
      run.path = path;
    }
    return store(frame, step.target, run.require(choice(graph, alternatives)));
  };
}

function isSpelt(graph: Graph, key: Node, name: Value): Node {
  const isEqual = equals(graph, key, graph.constant(name));
  if (!isNumber(name)) return isEqual;
  return and(graph, [isEqual, equals(graph, asStoredKey(graph, "asKey", key), graph.constant(String(name)))]);
}

/** The rows of one comprehension by their keys, and what each group has come to. */
type Groups = Map<unknown, { readonly items: Value[]; value?: Value }>;

/** Making a comprehension by itself twice costs no more than grouping its rows. */
const usesBeforeGrouping = 2;

const groupsOfRows = new WeakMap<readonly Value[], Groups>();

/** @param mayConflict OPA runs the body for all keys, so a conflict under any of them counts. */
export function groupAction(
  step: StepOf<"group">,
  rowsOf: Callable,
  otherwise: LinkedArm,
  mayConflict: boolean,
): Action {
  const isAlwaysGrouped = mayConflict || step.type === "object";
  const mayConvert = step.keys.map((key) => {
    const firstUse = stepsOf(step.otherwise.steps).find((one) => refsOf(one).includes(key));
    return firstUse?.kind === "get" ? firstUse.isStored : firstUse?.kind === "call" || firstUse?.kind === "switch";
  });
  return (frame) => {
    const { run } = frame;
    const keys = loadAll(frame, step.keys);
    if (!mayConflict && !(areKnown(keys) && (isAlwaysGrouped || run.countUse(step) > usesBeforeGrouping))) {
      return store(frame, step.target, otherwise(frame));
    }
    const { value: rows, conflict } = rowsOf(run, loadAll(frame, step.args));
    run.conflict(conflict, run.path);
    if (!isArray(rows) || !areKnown(keys)) return store(frame, step.target, otherwise(frame));
    payForValue(run.context, keys);
    const found = groupsOf(run, rows).get(identity(keys));
    // On a miss OPA runs the body with the keys bound, and the store may then find "7" by 7.
    const known: readonly Value[] = keys;
    if (!found && known.some((key, at) => mayConvert[at] && (isNumber(key) || asIndex(key) !== undefined))) {
      return store(frame, step.target, otherwise(frame));
    }
    const group = found ?? { items: [] };
    // As in OPA, the last of two values for one key of an object stands here, with no conflict.
    group.value ??= knownLiteral(step.type, group.items);
    return store(frame, step.target, group.value);
  };
}

function groupsOf(run: Run, rows: readonly Value[]): Groups {
  let groups = groupsOfRows.get(rows);
  if (groups !== undefined) return groups;
  groups = new Map();
  for (const row of rows) {
    const [keys = null, ...items] = isArray(row) ? row : [];
    run.context.spend(stepsPer.knownEntry);
    payForValue(run.context, keys);
    const name = identity(keys);
    const group = groups.get(name) ?? { items: [] };
    group.items.push(...items);
    groups.set(name, group);
  }
  groupsOfRows.set(rows, groups);
  return groups;
}

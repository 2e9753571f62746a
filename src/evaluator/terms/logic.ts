import { hasPrefix } from "../../residual/lookup-index.ts";
import type { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { existsIn } from "./collections.ts";
import { defined, differs } from "./comparison.ts";
import { FALSE, type Graph, newMark, TRUE, textOf } from "./graph.ts";
import { excludes, implies, isListTest, isStrictIn } from "./implication.ts";

// Conditions are only ever true or false, so every law of Boolean algebra holds of them.

/** Comparing each part with each other is quadratic, so wider conditions are only flattened. */
const maxPartsCompared = 16;

export function not(graph: Graph, condition: Node): Node {
  if (condition.op === "const") return condition === TRUE ? FALSE : TRUE;
  return condition.op === "not" ? condition.arg(0) : graph.node("not", [condition]);
}

/** If `a` implies `b`, then `a and b` is `a`. If they exclude each other, it is false. */
export function and(graph: Graph, conditions: readonly Node[]): Node {
  if (conditions.length === 1) return conditions[0] ?? TRUE;
  const parts = flatten(conditions, "and");
  if (parts === undefined) return FALSE;
  if (parts.length > maxPartsCompared || areUnrelated(parts)) return join(graph, "and", parts);
  for (let at = 1; at < parts.length; at++) {
    for (let before = 0; before < at; before++)
      if (excludes(graph, parts[before] ?? TRUE, parts[at] ?? TRUE)) return FALSE;
  }
  return join(graph, "and", dropCovered(graph, parts, "and"));
}

/** `and` of two, of which one is often a constant. */
export function both(graph: Graph, a: Node, b: Node): Node {
  if (a === FALSE || b === FALSE) return FALSE;
  return b === TRUE && !isAnd(a) ? a : and(graph, [a, b]);
}

export function or(graph: Graph, conditions: readonly Node[]): Node {
  if (conditions.length === 1) return conditions[0] ?? FALSE;
  let parts = flatten(conditions, "or");
  if (parts?.some(hasNegatedGuard) && !areUnrelated(parts)) parts = flatten(dropNegatedEarlier(graph, parts), "or");
  if (parts === undefined || parts.length < 2) return parts ? join(graph, "or", parts) : TRUE;
  if (areUnrelated(parts)) return join(graph, "or", parts);
  const merged = gatherLists(graph, parts.some(isAnd) ? factor(graph, parts) : parts);
  if (merged.length < parts.length) return or(graph, merged);
  if (parts.some(isNot) && coversNegated(graph, parts)) return TRUE;
  return join(graph, "or", parts.length > maxPartsCompared / 2 ? parts : dropCovered(graph, parts, "or"));
}

/** If `x` implies `r`, then `r or not x` is true. A proof reads all the parts, so only the first few `x` get one. */
function coversNegated(graph: Graph, parts: readonly Node[]): boolean {
  const whole = join(graph, "or", parts);
  let proofs = 0;
  let present: Set<Node> | undefined;
  for (const part of parts) {
    if (part.op !== "not") continue;
    if (++proofs > maxPartsCompared) present ??= new Set(parts);
    if (present ? present.has(part.arg(0)) : implies(graph, part.arg(0), whole)) return true;
  }
  return false;
}

/** Parts that test no term in common have nothing to be simplified between them. */
function areUnrelated(parts: readonly Node[]): boolean {
  let subjects = 0;
  let reach = 0;
  for (const part of parts) {
    if (((subjects & part.reach) | (reach & part.subjects)) !== 0) return false;
    subjects |= part.subjects;
    reach |= part.reach;
  }
  return true;
}

/** If `a` implies `b`, this drops `b` from an `and`, and `a` from an `or`. */
function dropCovered(graph: Graph, parts: readonly Node[], op: "and" | "or"): readonly Node[] {
  let kept = parts;
  for (const part of parts) {
    for (const other of kept) {
      if (other === part || !(op === "and" ? implies(graph, other, part) : implies(graph, part, other))) continue;
      kept = without(kept, part);
      break;
    }
  }
  return kept;
}

function without(parts: readonly Node[], unwanted: Node): readonly Node[] {
  const at = parts.indexOf(unwanted);
  return at < 0 ? parts : parts.toSpliced(at, 1);
}

function isAnd(condition: Node): boolean {
  return condition.op === "and";
}

function isNot(condition: Node): boolean {
  return condition.op === "not";
}

function hasNegatedGuard(condition: Node): boolean {
  return isAnd(condition) ? condition.args.some(isNot) : isNot(condition);
}

/** `some x: (a and p(x))` is `a and (some x: p(x))`, where `a` does not read `x`. */
export function some(graph: Graph, loop: number, collection: Node, body: Node): Node {
  if (body === FALSE) return FALSE;
  const parts = partsOf(body, "and");
  const inside = parts.filter((part) => part.free.includes(loop));
  const outside = parts.filter((part) => !part.free.includes(loop));
  const test = join(graph, "and", inside);
  return and(graph, [
    ...outside,
    anyBuilt(graph, loop, collection, test) ?? graph.node("some", [collection, test], "", loop),
  ]);
}

/** `deny[_]` asks only whether some member is not false, which leaves what the members hold out of the residual. */
function anyBuilt(graph: Graph, loop: number, collection: Node, test: Node): Node | undefined {
  if (collection.op !== "set" && collection.op !== "array") return undefined;
  if (test === TRUE) return existsIn(graph, collection.args, (member) => defined(graph, member));
  const isBare = test.op === "!=" && test.arg(0).op === "item" && test.arg(0).loop === loop && test.arg(1) === FALSE;
  return isBare ? existsIn(graph, collection.args, (member) => differs(graph, member, FALSE)) : undefined;
}

/** `term` is one of `scalars`, which are constants that pass `isScalar`. */
export function oneOf(graph: Graph, term: Node, scalars: readonly Node[]): Node {
  const isInOrder = scalars.every((scalar, at) => at === 0 || (scalars[at - 1]?.id ?? 0) < scalar.id);
  const members = isInOrder ? scalars : [...new Set(scalars)].sort((a, b) => a.id - b.id);
  return members.length === 0 ? FALSE : graph.node(members.length === 1 ? "==" : "in", [term].concat(members));
}

/** `term` is a string that starts with one of `prefixes`. A prefix that starts with another adds nothing. */
export function startsWithAny(graph: Graph, term: Node, prefixes: readonly Node[]): Node {
  if (prefixes.length === 1) return graph.node("prefix", [term, prefixes[0] ?? term]);
  const args = [term];
  let last: string | undefined;
  for (const prefix of prefixes.toSorted((a, b) => (textOf(a) < textOf(b) ? -1 : 1))) {
    if (last !== undefined && hasPrefix(textOf(prefix), last)) continue;
    last = textOf(prefix);
    args.push(prefix);
  }
  return args.length === 1 ? FALSE : graph.node("prefix", args);
}

/** `guard` without `defined(x)` where `term` needs `x` anyway: `lower(x)` is undefined wherever `x` is. */
export function withoutImpliedDefined(graph: Graph, guard: Node, term: Node): Node {
  if (!isAnd(guard) && guard.op !== "defined") return guard;
  const parts = partsOf(guard, "and");
  const kept = parts.filter((part) => part.op !== "defined" || !isStrictIn(graph, term, part.arg(0)));
  return kept.length === parts.length ? guard : join(graph, "and", kept);
}

export function partsOf(condition: Node, op: "and" | "or"): readonly Node[] {
  return condition.op === op ? condition.args : [condition];
}

function join(graph: Graph, op: "and" | "or", parts: readonly Node[]): Node {
  return parts.length > 1 ? graph.node(op, parts) : (parts[0] ?? (op === "and" ? TRUE : FALSE));
}

/** The distinct parts of the `op` of `conditions`, or undefined if one of them settles it. */
function flatten(conditions: readonly Node[], op: "and" | "or"): readonly Node[] | undefined {
  if (isFlat(conditions, op)) return conditions;
  const parts: Node[] = [];
  for (const condition of conditions) {
    if (condition.op === op) for (const part of condition.args) parts.push(part);
    else if (condition.op !== "const") parts.push(condition);
    else if ((condition === TRUE) === (op === "or")) return undefined;
  }
  return isFlat(parts, op) ? parts : [...new Set(parts)];
}

function isFlat(conditions: readonly Node[], op: "and" | "or"): boolean {
  if (conditions.length > maxPartsCompared) return false;
  for (let at = 0; at < conditions.length; at++) {
    const condition = conditions[at];
    if (condition?.op === op || condition?.op === "const") return false;
    for (let before = 0; before < at; before++) if (conditions[before] === condition) return false;
  }
  return true;
}

/** `a or (not a and b)` is `a or b`. This is the shape of `else` and `default`. */
function dropNegatedEarlier(graph: Graph, parts: readonly Node[]): readonly Node[] {
  const earlier = newMark();
  let subjects = 0;
  const isEarlier = (part: Node): boolean => part.tally === earlier;
  const negatesEarlier = (guard: Node): boolean => {
    if (guard.op !== "not" || (guard.subjects & ~subjects) !== 0) return false;
    const negated = guard.arg(0);
    return negated.op === "or" ? negated.args.every(isEarlier) : isEarlier(negated);
  };
  return parts.map((part) => {
    const hasNegation = isAnd(part) ? part.args.some(negatesEarlier) : negatesEarlier(part);
    const shorter = hasNegation
      ? join(
          graph,
          "and",
          partsOf(part, "and").filter((guard) => !negatesEarlier(guard)),
        )
      : part;
    if (shorter.op !== "or") shorter.tally = earlier;
    else for (const alternative of shorter.args) alternative.tally = earlier;
    subjects |= shorter.subjects;
    return shorter;
  });
}

/** `(a and b) or (a and c)` is `a and (b or c)`. Each part is filed under its most common guard. */
function factor(graph: Graph, parts: readonly Node[]): readonly Node[] {
  const guardsOf = parts.map((part) => partsOf(part, "and"));
  for (const guards of guardsOf) for (const guard of guards) guard.tally = 0;
  let hasCommon = false;
  for (const guards of guardsOf) {
    graph.context.spend(stepsPer.factoredGuard * guards.length);
    for (const guard of guards) if (++guard.tally > 1) hasCommon = true;
  }
  if (!hasCommon) return parts;
  const factored: Node[] = [];
  groupBy(parts, commonestGuard).forEach((group, common) => {
    const rest = (part: Node): Node => join(graph, "and", without(partsOf(part, "and"), common));
    factored.push(group.length === 1 ? join(graph, "or", group) : and(graph, [common, or(graph, group.map(rest))]));
  });
  return factored;
}

function commonestGuard(part: Node): Node {
  return isAnd(part) ? part.args.reduce((best, guard) => (guard.tally > best.tally ? guard : best)) : part;
}

/** `x == "a" or x == "b"` is one test against a list, and so are the prefixes of one string. */
function gatherLists(graph: Graph, parts: readonly Node[]): readonly Node[] {
  let tests = 0;
  for (const part of parts) if (isListTest(part)) tests++;
  if (tests < 2) return parts;
  const gathered: Node[] = [];
  for (const group of groupBy(parts, kindAndSubject).values()) {
    const first = group[0] ?? FALSE;
    const listed: Node[] = [];
    for (const test of group) for (let at = 1; at < test.args.length; at++) listed.push(test.arg(at));
    gathered.push(
      group.length === 1 ? first : (first.op === "prefix" ? startsWithAny : oneOf)(graph, first.arg(0), listed),
    );
  }
  return gathered;
}

/** The same for two parts exactly when they are list tests that can be gathered. */
function kindAndSubject(part: Node): number | Node {
  return isListTest(part) ? part.arg(0).id * (part.op === "prefix" ? -1 : 1) : part;
}

export function groupBy<Item, Key>(items: readonly Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

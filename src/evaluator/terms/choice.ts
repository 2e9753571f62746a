import { ExactNumber, plainNumber } from "../../rego/number.ts";
import { type Entry, isArray, makeObject, type Value } from "../../rego/value.ts";
import type { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { callBuiltin } from "./calls.ts";
import { equals } from "./comparison.ts";
import { FALSE, type Graph, isScalar, TRUE, UNDEFINED } from "./graph.ts";
import { and, both, groupBy, not, oneOf, or, partsOf, withoutImpliedDefined } from "./logic.ts";
import { asStoredKey } from "./lookup.ts";
import { asOneCall, keepsDoubling, sealed } from "./sealed.ts";

// A choice is a `case` whose guards exclude one another. The only place where two can hold is a conflict, and there the
// answer is the conflict whatever the choice gives. So alternatives may be reordered, merged and tested one by one.

export interface Alternative {
  readonly guard: Node;
  readonly term: Node;
}

/** An operation on choices is applied to each combination of alternatives, up to this many. */
const maxCombinations = 64;

/** `overlapGroups` tries this many terms. */
const maxSubjects = 4;

export function choice(graph: Graph, alternatives: readonly Alternative[]): Node {
  const only = alternatives.length === 1 ? alternatives[0] : undefined;
  if (only && only.term.op !== "case") return guardedTerm(graph, only.guard, only.term);
  const flat: Alternative[] = [];
  let nested = 0;
  for (const alternative of alternatives) {
    const { guard, term } = alternative;
    if (guard === FALSE) continue;
    if (term.op !== "case") flat.push(alternative);
    else {
      if (term.args.length > 2) nested++;
      for (const inner of alternativesOf(term))
        flat.push({ guard: and(graph, [guard, inner.guard]), term: inner.term });
    }
  }
  const args: Node[] = [];
  for (const { guard, term } of areFewAndDistinct(flat) ? flat : mergeAlike(graph, flat)) {
    if (guard === TRUE) return term;
    if (guard !== FALSE) args.push(guard, term);
  }
  const { 0: guard, 1: term, 2: otherGuard, 3: otherTerm } = args;
  if (guard === undefined || term === undefined) return UNDEFINED;
  if (args.length === 2) return guardedTerm(graph, guard, term);
  // `if c then true else false` is `c`.
  if (args.length === 4 && (term === TRUE ? otherTerm === FALSE : term === FALSE && otherTerm === TRUE)) {
    if (otherGuard === not(graph, guard)) return term === TRUE ? guard : otherGuard;
  }
  const node = graph.node("case", args);
  return asOneCall(graph, node) ?? (keepsDoubling(node, nested) ? sealed(graph, node) : node);
}

/** A choice of one term, which is no choice itself. */
function guardedTerm(graph: Graph, guard: Node, term: Node): Node {
  if (guard === FALSE) return UNDEFINED;
  const needed = withoutImpliedDefined(graph, guard, term);
  return needed === TRUE ? term : graph.node("case", [needed, term]);
}

/** Few alternatives are quicker to compare in pairs than to hash. */
function areFewAndDistinct(alternatives: readonly Alternative[]): boolean {
  if (alternatives.length > 8) return false;
  for (const [at, { term }] of alternatives.entries()) {
    for (let before = 0; before < at; before++) if (alternatives[before]?.term === term) return false;
  }
  return true;
}

/** One alternative for each term, in the order in which the terms first come. */
export function mergeAlike(graph: Graph, alternatives: readonly Alternative[]): Alternative[] {
  const merged: Alternative[] = [];
  groupBy(alternatives, (alternative) => alternative.term).forEach((group, term) => {
    const guards = group.map((alternative) => alternative.guard);
    merged.push({ guard: or(graph, guards), term });
  });
  return merged;
}

/** `term` where `guard` holds, and undefined elsewhere. */
export function when(graph: Graph, guard: Node, term: Node): Node {
  return guard === TRUE ? term : choice(graph, [{ guard, term }]);
}

/** A choice of the first alternative that holds, from ones that may overlap. */
export function firstOf(graph: Graph, alternatives: readonly Alternative[]): Node {
  return choice(graph, madeExclusive(graph, alternatives));
}

/** Each alternative, kept only where none before it holds. */
export function madeExclusive(graph: Graph, alternatives: readonly Alternative[]): readonly Alternative[] {
  if (alternatives.length < 2) return alternatives;
  let taken = FALSE;
  return alternatives.map(({ guard, term }) => {
    const only = and(graph, [not(graph, taken), guard]);
    taken = or(graph, [taken, guard]);
    return { guard: only, term };
  });
}

/**
 * The alternatives in groups, in order, such that no two of different groups can hold together. They are told apart
 * where every guard needs one term to equal a constant, as in a search of records by their id.
 */
export function overlapGroups(alternatives: readonly Alternative[]): (readonly Alternative[])[] {
  const equalities = ({ guard }: Alternative): Node[] =>
    partsOf(guard, "and").filter((part) => part.op === "==" && isScalar(part.arg(1)));
  let best: (readonly Alternative[])[] = [alternatives];
  for (const { args } of alternatives.slice(0, 1).flatMap(equalities).slice(0, maxSubjects)) {
    const groups = groupBy(alternatives, (one) => equalities(one).find((test) => test.arg(0) === args[0]));
    if (!groups.has(undefined) && groups.size > best.length) best = [...groups.values()];
  }
  return best;
}

export function alternativesOf({ args }: Pick<Node, "args">): Alternative[] {
  const alternatives: Alternative[] = [];
  for (let at = 0; at < args.length; at += 2)
    alternatives.push({ guard: args[at] ?? FALSE, term: args[at + 1] ?? UNDEFINED });
  return alternatives;
}

/** A known object or array read by an unknown key. It is a choice with one alternative to a row, made only if needed. */
export function isTable(node: Node): boolean {
  return node.op === "get" && node.arg(0).op === "const";
}

/** A table's rows, and the term that is compared with their keys. */
export function rowsOf(graph: Graph, table: Node): { key: Node; rows: readonly Entry[] } {
  const collection = table.arg(0).value;
  const rows = graph.entriesOf(table.arg(0));
  graph.context.spend(stepsPer.listedEntry * rows.length);
  const key = table.arg(1);
  if (!isArray(collection) || key.op === "asIndex") return { key, rows };
  // `1e0` equals 1 and yet is no index, so an array's key is first read as one.
  const isNumber = equals(graph, callBuiltin(graph, "is_number", [key]), TRUE);
  return { key: when(graph, isNumber, asStoredKey(graph, "asIndex", key)), rows };
}

/** The alternatives of a choice or a table. */
export function expand(graph: Graph, node: Node): Alternative[] {
  if (!isTable(node)) return alternativesOf(node);
  const { key, rows } = rowsOf(graph, node);
  return [...groupBy(rows, (row) => row[1])].map(([value, group]) => ({
    guard: memberOf(
      graph,
      key,
      group.map((row) => row[0]),
    ),
    term: graph.constant(value),
  }));
}

export function tableOf(graph: Graph, key: Node, rows: readonly Entry[]): Node {
  return rows.length === 0 || key === UNDEFINED
    ? UNDEFINED
    : graph.node("get", [graph.constant(makeObject(rows)), key]);
}

/** `term` equals one of `values`. */
export function memberOf(graph: Graph, term: Node, values: readonly Value[]): Node {
  if (values.length === 0) return FALSE;
  const members = values.map((value) => graph.constant(value instanceof ExactNumber ? plainNumber(value) : value));
  const isPlain =
    (term.op === "get" && !isTable(term)) ||
    ["input", "call", "key", "item", "asKey", "asIndex", "sealed"].includes(term.op);
  if (isPlain && members.every(isScalar)) return oneOf(graph, term, members);
  return (
    distributeTest(graph, [term], ([inner = term]) => memberOf(graph, inner, values)) ??
    or(
      graph,
      members.map((member) => equals(graph, term, member)),
    )
  );
}

type Apply = (args: readonly Node[]) => Node;

/** `apply` on each alternative of an argument that is a choice. Undefined if there is none, or too many. */
export function distribute(graph: Graph, args: readonly Node[], apply: Apply): Node | undefined {
  return args.some(isBranching) ? branch(graph, args, apply, false) : undefined;
}

/** `distribute` for an `apply` that gives a condition, false on an undefined argument. */
export function distributeTest(graph: Graph, args: readonly Node[], apply: Apply): Node | undefined {
  return args.some(isBranching) ? branch(graph, args, apply, true) : undefined;
}

export function isBranching(node: Node): boolean {
  return node.op === "case" || isTable(node);
}

function branch(graph: Graph, args: readonly Node[], apply: Apply, isTest: boolean): Node | undefined {
  const at = args.findIndex(isBranching);
  const subject = args[at];
  if (subject === undefined) return undefined;
  const applyTo = (term: Node): Node => apply(args.map((arg, index) => (index === at ? term : arg)));
  // If the other arguments are constants, most alternatives fold away, so there is no limit on their number.
  const isAlone = args.every((arg, index) => index === at || arg.op === "const");
  if (!isAlone && args.reduce((product, arg) => product * widthOf(graph, arg), 1) > maxCombinations) return undefined;
  const mapped = isAlone && isTable(subject) ? mapTable(graph, subject, applyTo, isTest) : undefined;
  if (mapped) return mapped;
  const results = expand(graph, subject).map(({ guard, term }) => ({ guard, term: applyTo(term) }));
  if (!isTest) return choice(graph, results);
  return or(
    graph,
    results.map(({ guard, term }) => both(graph, guard, term)),
  );
}

function widthOf(graph: Graph, node: Node): number {
  if (node.op === "case") return node.args.length / 2;
  return isTable(node) ? graph.entriesOf(node.arg(0)).length : 1;
}

/** With `t = {"a": 1, "b": 2}`, the test `t[k] > 1` is `k == "b"`, and the term `t[k] + 1` is `{"a": 2, "b": 3}[k]`. */
function mapTable(graph: Graph, table: Node, apply: (term: Node) => Node, isTest: boolean): Node | undefined {
  const { key, rows } = rowsOf(graph, table);
  const kept: Entry[] = [];
  for (const [rowKey, value] of rows) {
    const result = apply(graph.constant(value));
    if (result === (isTest ? FALSE : UNDEFINED)) continue;
    if (result.op !== "const") return undefined;
    kept.push([rowKey, result.value]);
  }
  return isTest
    ? memberOf(
        graph,
        key,
        kept.map((row) => row[0]),
      )
    : tableOf(graph, key, kept);
}

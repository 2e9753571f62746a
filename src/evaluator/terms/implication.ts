import { hasPrefix } from "../../residual/lookup-index.ts";
import type { Node } from "../../residual/node.ts";
import { areRelated, type Graph, isScalar, textOf } from "./graph.ts";

// Small provers. Each may fail to find a proof, which costs only size; none may claim a false one.

/** Conditions share their parts, so a search through them is cut short rather than left to be exponential. */
const fuelPerProof = 120;

/** Whether `b` is shown to hold wherever `a` does. */
export function implies(graph: Graph, a: Node, b: Node): boolean {
  return areRelated(a, b) && attempt(graph, proveImplies, a, b);
}

/** Whether `a` and `b` are shown never to hold together. */
export function excludes(graph: Graph, a: Node, b: Node): boolean {
  return areRelated(a, b) && attempt(graph, proveExcludes, a, b);
}

/** Whether `term` is shown to be undefined wherever `part` is. */
export function isStrictIn(graph: Graph, term: Node, part: Node): boolean {
  return attempt(graph, proveStrict, term, part);
}

function attempt(graph: Graph, prove: typeof proveImplies, a: Node, b: Node): boolean {
  graph.fuel = fuelPerProof;
  const isProven = prove(graph, a, b);
  graph.context.spend(fuelPerProof - graph.fuel);
  return isProven;
}

/** `x == "a"`, `x in {…}` and `startswith(x, …)`: a test of `args[0]` against the constants after it. */
export function isListTest(node: Node): boolean {
  return node.op === "in" || node.op === "prefix" || (node.op === "==" && isScalar(node.arg(1)));
}

// The provers are the evaluator's hottest code. They hold no closure, which would cost an allocation on every call.

function proveImplies(graph: Graph, a: Node, b: Node): boolean {
  if (a === b) return true;
  if (!areRelated(a, b) || graph.fuel <= 0) return false;
  graph.fuel--;
  if (b.op === "not") return proveExcludes(graph, a, b.arg(0));
  if (b.op === "and") {
    for (const part of b.args) if (!proveImplies(graph, a, part)) return false;
    return true;
  }
  if (a.op === "or") {
    for (const part of a.args) if (!proveImplies(graph, part, b)) return false;
    return true;
  }
  if (b.op === "or") for (const part of b.args) if (proveImplies(graph, a, part)) return true;
  if (a.op === "and") for (const part of a.args) if (proveImplies(graph, part, b)) return true;
  if (b.op === "defined") return needs(graph, a, b.arg(0));
  if (a.args[0] !== b.args[0] || !isListTest(a)) return false;
  if (b.op === "!=") return isScalar(b.arg(1)) && !passes(a, b.arg(1));
  // `startswith(x, "a")` holds of infinitely many strings, so it can imply another prefix test but never an `in`.
  return isListTest(b) && (a.op !== "prefix" || b.op === "prefix") && allListed(graph, a, b, true);
}

function proveExcludes(graph: Graph, a: Node, b: Node): boolean {
  if (!areRelated(a, b) || graph.fuel <= 0) return false;
  graph.fuel--;
  if (a.op === "not" && proveImplies(graph, b, a.arg(0))) return true;
  if (b.op === "not" && proveImplies(graph, a, b.arg(0))) return true;
  if (a.op === "or") {
    for (const part of a.args) if (!proveExcludes(graph, part, b)) return false;
    return true;
  }
  if (b.op === "or" || (b.op === "and" && a.op !== "and")) return proveExcludes(graph, b, a);
  if (a.op === "and") for (const part of a.args) if (proveExcludes(graph, part, b)) return true;
  if (a.args[0] !== b.args[0]) return false;
  if ((a.op === "==" && b.op === "!=") || (a.op === "!=" && b.op === "==")) return a.args[1] === b.args[1];
  if (!isListTest(a) || !isListTest(b)) return false;
  // A string can start with both "/a" and "/ab", but not with both "/a" and "/b".
  if (a.op === "prefix" && b.op === "prefix") return allListed(graph, a, b, false) && allListed(graph, b, a, false);
  const isShorter = b.op === "prefix" || (a.op !== "prefix" && a.args.length < b.args.length);
  return isShorter ? allListed(graph, a, b, false) : allListed(graph, b, a, false);
}

/** Whether `test` gives `outcome` on every constant in `list`: all of `x in {"ab", "ac"}` pass `startswith(x, "a")`. */
function allListed(graph: Graph, list: Node, test: Node, outcome: boolean): boolean {
  for (let index = 1; index < list.args.length; index++) {
    graph.context.spend(test.op === "prefix" ? test.args.length : 1);
    if (passes(test, list.arg(index)) !== outcome) return false;
  }
  return true;
}

/** Whether a list test holds of a scalar constant. */
function passes(test: Node, scalar: Node): boolean {
  if (test.op === "prefix") {
    const text = scalar.value;
    if (typeof text !== "string") return false;
    for (let index = 1; index < test.args.length; index++) if (hasPrefix(text, textOf(test.arg(index)))) return true;
    return false;
  }
  // The members of `in` are sorted by id.
  let low = 1;
  let high = test.args.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test.arg(middle).id < scalar.id) low = middle + 1;
    else high = middle;
  }
  return test.args[low] === scalar;
}

/** Whether a condition can hold only where `term` is defined. */
function needs(graph: Graph, condition: Node, term: Node): boolean {
  const { op } = condition;
  const operands =
    op === "==" || op === "!=" ? 2 : op === "defined" || op === "in" || op === "prefix" || op === "some" ? 1 : 0;
  for (let index = 0; index < operands; index++) if (proveStrict(graph, condition.arg(index), term)) return true;
  return false;
}

/** It looks through strict operators only: a choice, a collection or a condition has a value whatever is inside it. */
function proveStrict(graph: Graph, node: Node, part: Node): boolean {
  if (node === part) return true;
  // A node is made after its arguments, so it cannot contain a later one.
  if (node.id < part.id || graph.fuel <= 0) return false;
  graph.fuel--;
  const { op } = node;
  if (op === "sealed") return areAllStrict(graph, node.arg(0), part);
  const isStrict = op === "get" || op === "call" || op === "tuple" || op === "asKey" || op === "asIndex";
  if (isStrict) for (const arg of node.args) if (proveStrict(graph, arg, part)) return true;
  return false;
}

/** A choice has the value of one of its terms, so it needs whatever all of them need. */
function areAllStrict(graph: Graph, choice: Node, part: Node): boolean {
  for (let at = 1; at < choice.args.length; at += 2) if (!proveStrict(graph, choice.arg(at), part)) return false;
  return true;
}

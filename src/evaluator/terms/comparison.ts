import { elementsOf } from "../../rego/builtins/cost.ts";
import { paidEntries } from "../../rego/builtins/objects.ts";
import { ExactNumber, plainNumber } from "../../rego/number.ts";
import { isArray, isObject, lookup } from "../../rego/value.ts";
import { isCondition, type Node } from "../../residual/node.ts";
import { equalWithin } from "../../residual/operations.ts";
import { distributeTest, isBranching, memberOf } from "./choice.ts";
import { existsIn } from "./collections.ts";
import { FALSE, type Graph, isKnown, TRUE, UNDEFINED } from "./graph.ts";
import { and, not, or, startsWithAny } from "./logic.ts";
import { totalOnStrings, totalPredicates, typeOf } from "./types.ts";

// Conditions on terms. Each is false where a term is undefined, so `not (a == b)` is not `a != b`.

export function defined(graph: Graph, term: Node): Node {
  switch (term.op) {
    case "tuple":
      return allDefined(graph, term.args);
    case "call":
      return cannotFail(graph, term) ? allDefined(graph, term.args) : graph.node("defined", [term]);
    case "case":
    case "get":
      if (term === UNDEFINED) return FALSE;
      if (graph.typeAssumptions.get(term)?.isAlwaysDefined) return TRUE;
      return (isBranching(term) && anyDefined(graph, term)) || graph.node("defined", [term]);
    case "input":
    case "asKey":
    case "asIndex":
    case "sealed":
      return graph.node("defined", [term]);
    default:
      // Constants, conditions, collections and what a loop binds always have a value.
      return TRUE;
  }
}

function anyDefined(graph: Graph, choice: Node): Node | undefined {
  return distributeTest(graph, [choice], (args) => allDefined(graph, args));
}

/** Whether a call has a value wherever its arguments do. */
function cannotFail(graph: Graph, call: Node): boolean {
  switch (call.name) {
    case "time.now_ns":
      return true;
    case "count":
      return isBuilt(call.arg(0));
    case "sprintf":
      return typeOf(graph, call.arg(0)) === "string" && typeOf(graph, call.arg(1)) === "array";
    case "internal.template_string":
      return typeOf(graph, call.arg(0)) === "array";
    default:
      return totalOnStrings.has(call.name)
        ? call.args.every((arg) => typeOf(graph, arg) === "string")
        : totalPredicates.has(call.name);
  }
}

function allDefined(graph: Graph, terms: readonly Node[]): Node {
  const conditions = terms.map((term) => defined(graph, term));
  return and(graph, conditions);
}

export function equals(graph: Graph, a: Node, b: Node): Node {
  return comparison(graph, "==", a, b);
}

export function differs(graph: Graph, a: Node, b: Node): Node {
  return comparison(graph, "!=", a, b);
}

function comparison(graph: Graph, op: "==" | "!=", a: Node, b: Node): Node {
  if (a === UNDEFINED || b === UNDEFINED) return FALSE;
  const wantsEqual = op === "==";
  if (isKnown(a) && isKnown(b)) return graph.constant(equalWithin(graph.context, a.value, b.value) === wantsEqual);
  if (a === b) return wantsEqual ? defined(graph, a) : FALSE;
  if (a.op === "const" || (b.op !== "const" && b.id < a.id)) return comparison(graph, op, b, a);
  const branched = isBranching(a) || isBranching(b) ? compareAlternatives(graph, op, a, b) : undefined;
  if (branched) return branched;
  const type = typeOf(graph, a);
  // Values of two types are never equal.
  const other = type && typeOf(graph, b);
  if (other !== undefined && other !== type) {
    if (type === "number" || other === "number") graph.mismatches.push(graph.node(op, [a, b]));
    return wantsEqual ? FALSE : allDefined(graph, [a, b]);
  }
  if (type === "boolean" && b.op === "const") return (b === TRUE) === wantsEqual ? isTrue(graph, a) : isFalse(graph, a);
  const same = sameByParts(graph, a, b);
  if (same) return wantsEqual ? same : and(graph, [defined(graph, a), defined(graph, b), not(graph, same)]);
  // `1.0` is written 1, so that tests against constants can be compared by identity.
  return graph.node(op, [
    a,
    b.op === "const" && b.value instanceof ExactNumber ? graph.constant(plainNumber(b.value)) : b,
  ]);
}

function compareAlternatives(graph: Graph, op: "==" | "!=", a: Node, b: Node): Node | undefined {
  const asked = graph.node(op, [a, b]);
  const answer =
    graph.comparisons.get(asked) ??
    distributeTest(graph, [a, b], (args) => comparison(graph, op, args[0] ?? a, args[1] ?? b));
  if (answer) graph.comparisons.set(asked, answer);
  return answer;
}

/** `a == b` as a condition on the parts of `a`, where it has that shape. */
function sameByParts(graph: Graph, a: Node, b: Node): Node | undefined {
  if (a.op === "tuple" && (b.op === "tuple" || (b.op === "const" && isArray(b.value)))) {
    if ((b.op === "tuple" ? b.args : graph.entriesOf(b)).length !== a.args.length) return FALSE;
    const others = b.op === "tuple" ? b.args : graph.entriesOf(b).map((entry) => graph.constant(entry[1]));
    return and(
      graph,
      others.map((other, index) => equals(graph, a.arg(index), other)),
    );
  }
  if (b.op !== "const") return undefined;
  const sameFields = a.op === "object" && isObject(b.value) ? sameByFields(graph, a, b) : undefined;
  if (sameFields) return sameFields;
  // Whether a collection is empty does not depend on what it would hold, which keeps messages out of a token.
  const isEmptyConstant = isBuilt(a) && graph.entriesOf(b).length === 0;
  const occupied = b.value === 0 ? countIsPositive(graph, a) : isEmptyConstant ? isOccupied(graph, a) : undefined;
  return occupied && not(graph, occupied);
}

/** `{"doc": x, "user": "ann"} == {"doc": "a", "user": "bo"}` field by field. A field that is undefined is absent. */
function sameByFields(graph: Graph, literal: Node, known: Node): Node | undefined {
  const isField = ({ op, args }: Node): boolean =>
    op === "entry" && args.length === 2 && args[0]?.op === "const" && typeof args[0].value === "string";
  if (!literal.args.every(isField)) return undefined;
  const names = new Set(literal.args.map((field) => field.arg(0).value));
  if (names.size < literal.args.length) return undefined;
  if (!graph.entriesOf(known).every(([name]) => names.has(name))) return FALSE;
  const tests = literal.args.map((field) => {
    const value = lookup(known.value, field.arg(0).value);
    return value === undefined
      ? not(graph, defined(graph, field.arg(1)))
      : equals(graph, field.arg(1), graph.constant(value));
  });
  return and(graph, tests);
}

function isBuilt({ op }: Node): boolean {
  return op === "array" || op === "set" || op === "object";
}

function isOccupied(graph: Graph, collection: Node): Node | undefined {
  if (!isBuilt(collection)) return undefined;
  return existsIn(graph, collection.args, (item) =>
    allDefined(graph, item.op === "entry" || item.op === "member" ? item.args : [item]),
  );
}

function countIsPositive(graph: Graph, term: Node): Node | undefined {
  return term.name === "count" ? isOccupied(graph, term.arg(0)) : undefined;
}

/** `term == true`, for a term that is a boolean wherever it is defined. */
function isTrue(graph: Graph, term: Node): Node {
  if (isCondition(term)) return term;
  const { 0: a, 1: b } = term.args;
  return (a && b && predicateAsCondition(graph, term.name, a, b)) ?? graph.node("==", [term, TRUE]);
}

function isFalse(graph: Graph, term: Node): Node {
  if (!isCondition(term) && !totalPredicates.has(term.name)) return graph.node("==", [term, FALSE]);
  return and(graph, [defined(graph, term), not(graph, isTrue(graph, term))]);
}

/** `greater > lesser`, or `>=`, where that only asks whether a collection is empty. */
function orderByEmptiness(graph: Graph, greater: Node, lesser: Node, orEqual: boolean): Node | undefined {
  if (lesser.op === "const") return lesser.value === (orEqual ? 1 : 0) ? countIsPositive(graph, greater) : undefined;
  const asksIfEmpty = greater.op === "const" && greater.value === (orEqual ? 0 : 1);
  const occupied = asksIfEmpty ? countIsPositive(graph, lesser) : undefined;
  return occupied && not(graph, occupied);
}

/** The condition that holds exactly where the built-in gives true, if there is one that simplifies better. */
function predicateAsCondition(graph: Graph, name: string, a: Node, b: Node): Node | undefined {
  switch (name) {
    case "equal":
      return equals(graph, a, b);
    case "neq":
      return differs(graph, a, b);
    case "startswith":
      return b.op === "const" && typeof b.value === "string" ? startsWithAny(graph, a, [b]) : undefined;
    case "strings.any_prefix_match": {
      const prefixes = b.op === "const" && typeOf(graph, a) === "string" ? elementsOf(b.value) : undefined;
      if (!prefixes?.every((prefix) => typeof prefix === "string")) return undefined;
      return startsWithAny(
        graph,
        a,
        prefixes.map((prefix) => graph.constant(prefix)),
      );
    }
    case "gt":
    case "gte":
      return orderByEmptiness(graph, a, b, name === "gte");
    case "lt":
    case "lte":
      return orderByEmptiness(graph, b, a, name === "lte");
    case "internal.member_2":
      if (b.op === "const")
        return memberOf(
          graph,
          a,
          paidEntries(graph.context, b.value).map((entry) => entry[1]),
        );
      if (b.op === "tuple")
        return and(graph, [
          defined(graph, b),
          or(
            graph,
            b.args.map((item) => equals(graph, a, item)),
          ),
        ]);
      return b.op === "array" || b.op === "set" ? existsIn(graph, b.args, (item) => equals(graph, a, item)) : undefined;
    default:
      return undefined;
  }
}

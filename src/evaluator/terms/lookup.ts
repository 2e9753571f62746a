import { payForValue } from "../../rego/builtins/cost.ts";
import { equal, isArray, isObject, lookup, RegoSet } from "../../rego/value.ts";
import { inputPath, type Node } from "../../residual/node.ts";
import { asIndex, asKey } from "../../residual/operations.ts";
import { callBuiltin, hasType } from "./calls.ts";
import {
  choice,
  distribute,
  expand,
  firstOf,
  isBranching,
  isTable,
  madeExclusive,
  memberOf,
  overlapGroups,
  when,
} from "./choice.ts";
import { collection, derived, existsIn, fieldsOf, guardedLeaves, guardLeaves, put } from "./collections.ts";
import { defined, equals } from "./comparison.ts";
import { type Graph, isKnown, UNDEFINED } from "./graph.ts";
import { and, not } from "./logic.ts";
import { asOneKey } from "./sealed.ts";
import { typeOf } from "./types.ts";

/** Picking `array[0]` negates the guards of all earlier elements. Past this many that overlap, the residual picks it. */
const maxOverlappingElements = 200;

/** `source[key]`. */
export function get(graph: Graph, source: Node, key: Node): Node {
  if (source === UNDEFINED || key === UNDEFINED) return UNDEFINED;
  if (isKnown(source) && isKnown(key)) {
    payForValue(graph.context, key.value);
    return derived(graph, [source, key], lookup(source.value, key.value));
  }
  if (source.op === "case" || (isTable(source) && key.op !== "const")) return getOfChoice(graph, source, key);
  const whole = source.op === "const" ? asOneKey(graph, key) : key;
  if (whole !== key) return get(graph, source, whole);
  const args = [source, key];
  const found =
    (args.some(isBranching) && getOfEach(graph, args)) || (getByShape(graph, source, key) ?? graph.node("get", args));
  if (key.op === "secret" && found.op === "const") return graph.secret(found.value);
  return graph.pins.size > 0 ? (graph.pins.get(found) ?? found) : found;
}

function getOfChoice(graph: Graph, source: Node, key: Node): Node {
  return choice(
    graph,
    expand(graph, source).map(({ guard, term }) => ({ guard, term: get(graph, term, key) })),
  );
}

function getOfEach(graph: Graph, args: readonly Node[]): Node | undefined {
  return distribute(graph, args, ([source = UNDEFINED, key = UNDEFINED]) => get(graph, source, key));
}

/** Reads through a collection that is being built here, so that its other parts stay out of the residual. */
function getByShape(graph: Graph, source: Node, key: Node): Node | undefined {
  switch (source.op) {
    case "const": {
      const { value } = source;
      if (value instanceof RegoSet) return when(graph, memberOf(graph, key, value.values()), key);
      return (isArray(value) || isObject(value)) && graph.entriesOf(source).length > 0 ? undefined : UNDEFINED;
    }
    case "put":
      return getField(graph, source, key);
    case "tuple": {
      if (key.op !== "const") return undefined;
      const index = lookup([...source.args.keys()], key.value);
      return typeof index === "number" ? when(graph, defined(graph, source), source.arg(index)) : UNDEFINED;
    }
    case "array":
      return key.op === "const" && key.value === 0 ? firstElement(graph, source) : undefined;
    case "call":
      return source.name === "object.union" && key.op === "const" ? getOfUnion(graph, source, key) : undefined;
    case "set":
      return when(
        graph,
        existsIn(graph, source.args, (member) => equals(graph, member, key)),
        key,
      );
    case "object":
      return getEntry(graph, source, key);
    default:
      return undefined;
  }
}

function firstElement(graph: Graph, array: Node): Node | undefined {
  const elements = guardedLeaves(graph, array.args)?.map(({ guard, term }) => ({
    guard: and(graph, [guard, defined(graph, term)]),
    term,
  }));
  const groups = elements && overlapGroups(elements);
  if (!groups?.every((group) => group.length <= maxOverlappingElements)) return undefined;
  return choice(
    graph,
    groups.flatMap((group) => madeExclusive(graph, group)),
  );
}

/** The second object's field, merged with the first's; or, if it has none, the first's. */
function getOfUnion(graph: Graph, union: Node, key: Node): Node {
  const [under, over] = [get(graph, union.arg(0), key), get(graph, union.arg(1), key)];
  const isOver = defined(graph, over);
  const field = choice(graph, [
    { guard: isOver, term: merge(graph, over, under) },
    { guard: not(graph, isOver), term: under },
  ]);
  return when(
    graph,
    and(
      graph,
      union.args.map((arg) => hasType(graph, "object", arg)),
    ),
    field,
  );
}

function getField(graph: Graph, object: Node, key: Node): Node | undefined {
  if (!isKnown(key)) {
    const fields = fieldsOf(graph, object);
    const matching = fields?.map(({ key: name, term }) => ({ guard: equals(graph, key, graph.constant(name)), term }));
    return matching && choice(graph, matching);
  }
  if (object.arg(1).value === key.value) return object.arg(2);
  const base = object.arg(0);
  // A base that is no object counts as empty. Input is JSON, in which only an object has a field with a name.
  const isSafe = typeOf(graph, base) === "object" || (typeof key.value === "string" && inputPath(base) !== undefined);
  return isSafe ? get(graph, base, key) : when(graph, hasType(graph, "object", base), get(graph, base, key));
}

function getEntry(graph: Graph, object: Node, key: Node): Node {
  const mayMatch = (write: Node): Node =>
    graph.constant(!isKnown(key) || !isKnown(write.arg(0)) || equal(write.arg(0).value, key.value));
  const generators = guardLeaves(graph, object.args, mayMatch);
  const writes = guardedLeaves(graph, generators);
  if (!writes?.every(({ term }) => term.op === "entry" && term.args.length === 2)) {
    const smaller = collection(graph, "object", generators);
    return smaller.op === "object" ? graph.node("get", [smaller, key]) : get(graph, smaller, key);
  }
  const alternatives = writes.map(({ guard, term }) => ({
    guard: and(graph, [guard, equals(graph, term.arg(0), key), defined(graph, term.arg(1))]),
    term: term.arg(1),
  }));
  const keys = new Set(writes.map(({ term }) => (typeof term.arg(0).value === "string" ? term.arg(0).value : null)));
  const areDistinct = keys.size === writes.length && !keys.has(null);
  return (areDistinct ? choice : firstOf)(graph, alternatives);
}

/** A key as OPA's store reads it under `data`. */
export function asStoredKey(graph: Graph, op: "asKey" | "asIndex", key: Node): Node {
  if (key === UNDEFINED || (op === "asKey" && typeOf(graph, key) === "string")) return key;
  if (isKnown(key)) return derived(graph, [key], (op === "asKey" ? asKey : asIndex)(key.value));
  return distribute(graph, [key], ([inner = key]) => asStoredKey(graph, op, inner)) ?? graph.node(op, [key]);
}

/** `base` with `value` at `path`, as `with` lays it. */
export function putAt(graph: Graph, base: Node, path: readonly string[], value: Node): Node {
  const [key, ...rest] = path;
  if (key === undefined) return value;
  const inner = rest.length === 0 ? value : putAt(graph, get(graph, base, graph.constant(key)), rest, value);
  return put(graph, base, key, inner);
}

/** Two documents as one: objects are merged deeply, and otherwise `a` wins. */
export function merge(graph: Graph, a: Node, b: Node): Node {
  const areObjects = and(graph, [hasType(graph, "object", a), hasType(graph, "object", b)]);
  return choice(graph, [
    { guard: areObjects, term: callBuiltin(graph, "object.union", [b, a]) },
    { guard: not(graph, areObjects), term: a },
  ]);
}

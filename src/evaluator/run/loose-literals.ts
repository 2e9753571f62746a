import { compare, type Entry, makeObject, RegoSet, type Value } from "../../rego/value.ts";
import { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { alternativesOf } from "../terms/choice.ts";
import { type CollectionType, collection, tuple } from "../terms/collections.ts";
import { differs, equals } from "../terms/comparison.ts";
import { type Graph, type Held, isKnown, TRUE, unlift } from "../terms/graph.ts";
import { and, or } from "../terms/logic.ts";
import type { Source } from "../tree/tree.ts";
import { areKnown } from "./cells.ts";
import { type Run, refusalError } from "./run.ts";
import type { Refusal } from "./steps.ts";

// OPA keeps a set or object literal that holds a variable as a term. It walks one in the order of its terms, with repeats,
// and of two equal keys it finds the first, though the value keeps the last. Within a body the lowering follows that. Once
// the literal has been passed to or from a rule, OPA may have made it a value or not, depending on its cache.

const looseOrder: Refusal = {
  reason:
    "an array is made from a set or object literal that holds a variable and was built elsewhere, so OPA's order depends on its cache",
  help: "iterate over sort(…) of it",
};

export const equalKeys: Refusal = {
  reason: "two keys of an object literal are equal, and OPA takes the first or the last depending on how it is used",
  help: "make the object with object.union, in which the last stands",
};

export function keysOf<Item>(type: "set" | "object", items: readonly Item[]): readonly Item[] {
  return type === "set" ? items : items.filter((_, at) => at % 2 === 0);
}

/** An object's items are its keys and values in turn. */
export function knownLiteral(type: CollectionType, items: readonly Value[]): Value {
  if (type !== "object") return type === "set" ? new RegoSet(items) : items;
  const entries: Entry[] = [];
  for (let at = 0; at < items.length; at += 2) entries.push([items[at] ?? null, items[at + 1] ?? null]);
  return makeObject(entries);
}

/** Whether a literal's keys are known to be distinct and in order. */
export function areInOrder(keys: readonly Held[]): boolean {
  if (keys.length < 2) return true;
  if (!areKnown(keys)) return false;
  const known: readonly Value[] = keys;
  return known.every((key, at) => at === 0 || compare(known[at - 1] ?? null, key) < 0);
}

export function literalTerm(graph: Graph, type: CollectionType, items: readonly Node[]): Node {
  if (type !== "object") return type === "array" ? tuple(graph, items) : collection(graph, type, items);
  // In a literal the last of two equal keys stands, and in a residual's object the first.
  const entries: Node[] = [];
  for (let at = items.length; at > 0; at -= 2) entries.push(graph.node("entry", items.slice(at - 2, at)));
  return collection(graph, type, entries);
}

/** Remembers a literal whose keys may be out of order, or equal. */
export function noteLoose(run: Run, type: CollectionType, items: readonly Held[], made: Held): void {
  run.looseLiterals ??= new Set();
  run.looseLiterals.add(made);
  const keys = keysOf("object", items);
  if (type !== "object" || (areKnown(keys) && new RegoSet(keys).size === keys.length)) return;
  run.collidingLiterals ??= new Map();
  run.collidingLiterals.set(made, items);
}

/** Remembers a literal that holds one whose keys may be equal. */
export function noteHolder(run: Run, items: readonly Held[], made: Held): void {
  const collides = ({ held }: { held: Held }): boolean =>
    run.collidingLiterals?.has(held) === true || run.collisionHolders?.has(held) === true;
  const inner = new Set(items.filter((item) => casesOf(item).some(collides)));
  if (inner.size === 0) return;
  run.collisionHolders ??= new Map();
  run.collisionHolders.set(made, [...inner]);
}

/** What `held` can be, each under its guard. */
function casesOf(held: Held): { guard: Node; held: Held }[] {
  if (!(held instanceof Node && held.op === "case")) return [{ guard: TRUE, held }];
  return alternativesOf(held).map(({ guard, term }) => ({ guard, held: unlift(term) }));
}

/** Before a loop that fills an array. */
export function refuseLooseOrder(run: Run, whole: Held, source: Source | undefined): void {
  if (casesOf(whole).some(({ held }) => run.looseLiterals?.has(held))) throw refusalError(looseOrder, source);
}

/**
 * Before an object is compared, walked, or read by `key`.
 * @param shows Any equal keys show in a comparison. Elsewhere only those with different values do.
 */
export function refuseEqualKeys(run: Run, object: Held, shows: "keys" | "values", source?: Source, key?: Held): void {
  // A comparison goes on into what the object holds. So does an unknown key, after which the literal cannot be told.
  const goesDeeper = shows === "keys" || key instanceof Node;
  const cases = casesOf(object).map((one) => ({ ...one, isInner: false }));
  for (const { guard, held, isInner } of cases) {
    for (const item of (goesDeeper && run.collisionHolders?.get(held)) || []) {
      run.context.spend(stepsPer.guard);
      for (const one of casesOf(item)) cases.push({ ...one, guard: and(run.graph, [guard, one.guard]), isInner: true });
    }
    const given = run.collidingLiterals?.get(held);
    if (given === undefined) continue;
    const { graph } = run;
    const items = given.map((item) => graph.lift(item));
    const entries = keysOf("object", items).map((name, at) => ({ name, value: items[2 * at + 1] ?? name }));
    const collisions = entries.flatMap((one, at) =>
      entries.slice(0, at).flatMap((other) => {
        if (isKnown(one.name) && isKnown(other.name) && compare(one.name.value, other.name.value) !== 0) return [];
        return and(graph, [
          equals(graph, one.name, other.name),
          shows === "keys" || isInner ? TRUE : differs(graph, one.value, other.value),
          key === undefined || isInner ? TRUE : equals(graph, one.name, graph.lift(key)),
        ]);
      }),
    );
    run.refuseWhere(and(graph, [guard, or(graph, collisions)]), equalKeys, source);
  }
}

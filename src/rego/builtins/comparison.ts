import { ExactNumber, isNumber, plainNumber } from "../number.ts";
import { compare, equal, isArray, isPlainObject, lookup, RegoMap, RegoSet, type Value } from "../value.ts";
import type { BuiltinContext, Builtins } from "./builtin.ts";
import { checkDepth, payForText, payForValue } from "./cost.ts";
import { fieldNames, minRememberedSize, PerEvaluation } from "./once.ts";

function payForComparing(context: BuiltinContext, a: Value, b: Value): void {
  if (typeof a === "string") {
    if (typeof b === "string" && a.length > 64) payForText(context, Math.min(a.length, b.length));
  } else if (typeof b !== "string" && (typeof a === "object" || typeof b === "object") && a !== null && b !== null) {
    payForValue(context, a);
    payForValue(context, b);
  }
}

/** It stops at the first difference, and pays as it goes: `users != {}` does not read the users. */
export function paidEqual(context: BuiltinContext, a: Value, b: Value, depth = 0): boolean {
  if (typeof a !== "object" || a === null || isNumber(a)) {
    if (typeof b === "object" && !(isNumber(a) && isNumber(b))) return a === b;
    payForComparing(context, a, b);
    return equal(a, b);
  }
  if (a === b) return true;
  if (typeof b !== "object") return false;
  checkDepth(depth);
  context.spend(2);
  if (isArray(a)) return isArray(b) && areEqual(context, a, b, depth);
  if (a instanceof RegoSet) {
    return b instanceof RegoSet && a.size === b.size && areEqual(context, a.values(), b.values(), depth);
  }
  if (a instanceof RegoMap) return b instanceof RegoMap && areEqual(context, a.entries, b.entries, depth);
  if (!isPlainObject(b)) return false;
  const names = fieldNames(context, a);
  for (const name of names) {
    context.spend(3);
    if (!Object.hasOwn(b, name) || !paidEqual(context, a[name] ?? null, b[name] ?? null, depth + 1)) return false;
  }
  return names.length === fieldNames(context, b).length;
}

function areEqual(context: BuiltinContext, a: readonly Value[], b: readonly Value[], depth: number): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) {
    context.spend(1);
    if (!paidEqual(context, a[at] ?? null, b[at] ?? null, depth + 1)) return false;
  }
  return true;
}

export function paidCompare(context: BuiltinContext, a: Value, b: Value): number {
  payForComparing(context, a, b);
  return compare(a, b);
}

export function paidLookup(context: BuiltinContext, collection: Value | undefined, key: Value): Value | undefined {
  payForValue(context, key);
  return lookup(collection, key);
}

/** How often a long list has been searched for a scalar, and then its members hashed. */
const searches = new PerEvaluation<number | ReadonlySet<Value>>();
const searchesBeforeHashing = 8;

/** `some x in a; x in b` hashes `b`, and so does not take the product of their lengths. */
function hashedMembers(context: BuiltinContext, list: readonly Value[]): ReadonlySet<Value> | undefined {
  const known = searches.get(context, list) ?? 0;
  if (typeof known !== "number") return known;
  // Comparing a long decimal can be refused, so those are met one by one.
  const isDue =
    known === searchesBeforeHashing && !list.some((one) => one instanceof ExactNumber && one.text.length > 15);
  if (isDue) for (const member of list) payForText(context, 32 + (typeof member === "string" ? member.length : 0));
  const members = isDue ? new Set(list.map((one) => (one instanceof ExactNumber ? plainNumber(one) : one))) : undefined;
  searches.set(context, list, members ?? known + 1);
  return members;
}

function isMember(context: BuiltinContext, value: Value, collection: Value): boolean {
  if (collection instanceof RegoSet) return paidLookup(context, collection, value) !== undefined;
  if (isPlainObject(collection)) {
    const names = fieldNames(context, collection);
    context.spend(2 * names.length);
    return names.some((name) => paidEqual(context, value, collection[name] ?? null));
  }
  const list = collection instanceof RegoMap ? collection.entries.map((entry) => entry[1]) : collection;
  if (!isArray(list)) return false;
  const isShortText = typeof value === "string" && value.length <= 256;
  const isHashable = (isShortText || typeof value === "number") && list.length >= minRememberedSize;
  const members = isHashable ? hashedMembers(context, list) : undefined;
  context.spend(members ? 4 : list.length);
  if (members) return members.has(value);
  if (isShortText) return list.includes(value);
  for (const element of list) if (paidEqual(context, value, element)) return true;
  return false;
}

export const comparisonBuiltins: Builtins = {
  equal: (context, a, b) => paidEqual(context, a, b),
  neq: (context, a, b) => !paidEqual(context, a, b),
  lt: (context, a, b) => paidCompare(context, a, b) < 0,
  lte: (context, a, b) => paidCompare(context, a, b) <= 0,
  gt: (context, a, b) => paidCompare(context, a, b) > 0,
  gte: (context, a, b) => paidCompare(context, a, b) >= 0,
  "internal.member_2": isMember,
  "internal.member_3": (context, key, value, collection) => {
    const found = paidLookup(context, collection, key);
    return found !== undefined && paidEqual(context, value, found);
  },
};

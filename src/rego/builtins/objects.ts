import {
  type Entry,
  entriesOf,
  identity,
  isArray,
  isObject,
  isPlainObject,
  lookup,
  makeObject,
  RegoMap,
  type Value,
} from "../value.ts";
import type { BuiltinContext, Builtins } from "./builtin.ts";
import { paidEqual, paidLookup } from "./comparison.ts";
import { checkDepth, elementsOf, paidSet, payForValue } from "./cost.ts";
import { fieldNames } from "./once.ts";

/** The entries in order, with their keys paid for. */
export function paidEntries(context: BuiltinContext, collection: Value): readonly Entry[] {
  const entries = entriesOf(collection);
  context.spend(10 * entries.length);
  for (const entry of entries) payForValue(context, entry[0]);
  return entries;
}

function keysOf(context: BuiltinContext, collection: Value): readonly Value[] | undefined {
  if (isPlainObject(collection)) return fieldNames(context, collection);
  return isObject(collection) ? paidEntries(context, collection).map((entry) => entry[0]) : elementsOf(collection);
}

function get(context: BuiltinContext, object: Value, path: Value, fallback: Value): Value | undefined {
  if (!isObject(object)) return undefined;
  let found: Value | undefined = object;
  if (!isArray(path)) found = paidLookup(context, object, path);
  else for (const key of path) found = paidLookup(context, found, key);
  return found === undefined ? fallback : found;
}

/**
 * Later objects win, and objects under one key are merged.
 * @param keySpelling Which of `1` and `1.0` is kept as a key.
 */
function merge(context: BuiltinContext, objects: readonly Value[], keySpelling: "first" | "last", depth = 0): Value {
  checkDepth(depth);
  const runs = new Map<unknown, { key: Value; values: Value[] }>();
  for (const object of objects) {
    for (const [key, value] of paidEntries(context, object)) {
      const run = runs.get(identity(key)) ?? { key, values: [] };
      if (keySpelling === "last") run.key = key;
      if (isObject(value) && isObject(run.values[0])) run.values.push(value);
      else run.values = [value];
      runs.set(identity(key), run);
    }
  }
  const merged = (values: Value[]): Value =>
    values.length > 1 ? merge(context, values, keySpelling, depth + 1) : (values[0] ?? null);
  return makeObject([...runs.values()].map((run) => [run.key, merged(run.values)]));
}

function pick(context: BuiltinContext, object: Value, keys: Value, isKept: boolean): Value | undefined {
  const listed = keysOf(context, keys);
  if (!isObject(object) || listed === undefined) return undefined;
  const named = paidSet(context, listed);
  // The longer list decides how a key that is a number is spelled.
  const isOwnSpelling = !isKept || (object instanceof RegoMap && object.entries.length >= named.size);
  const own = isOwnSpelling ? keysOf(context, object) : undefined;
  const entries: Entry[] = [];
  for (const key of own?.filter((one) => named.has(one) === isKept) ?? named.values()) {
    context.spend(8);
    const value = lookup(object, key);
    if (value !== undefined) entries.push([key, value]);
  }
  return makeObject(entries);
}

export const objectBuiltins: Builtins = {
  "object.get": get,
  "object.keys": (context, object) => (isObject(object) ? paidSet(context, keysOf(context, object) ?? []) : undefined),
  "object.filter": (context, object, keys) => pick(context, object, keys, true),
  "object.remove": (context, object, keys) => pick(context, object, keys, false),
  "object.union": (context, a, b) => {
    if (!isObject(a) || !isObject(b)) return undefined;
    return paidEqual(context, a, b) ? a : merge(context, [a, b], "first");
  },
  "object.union_n": (context, objects) => {
    if (!isArray(objects)) return undefined;
    context.spend(objects.length);
    return objects.every(isObject) ? merge(context, objects, "last") : undefined;
  },
};

import { RegoSet, type Value } from "../value.ts";
import type { Builtin, BuiltinContext, Builtins } from "./builtin.ts";
import { paidLookup } from "./comparison.ts";
import { paidSet } from "./cost.ts";

function isSet(value: Value): value is RegoSet {
  return value instanceof RegoSet;
}

function select(context: BuiltinContext, from: RegoSet, other: RegoSet, isInOther: boolean): RegoSet {
  const kept = [...from.looseValues()].filter(
    (member) => (paidLookup(context, other, member) !== undefined) === isInOther,
  );
  return paidSet(context, kept);
}

/** A number keeps the spelling that it has in the smaller set. */
function intersect(context: BuiltinContext, a: RegoSet, b: RegoSet): RegoSet {
  return b.size < a.size ? select(context, b, a, true) : select(context, a, b, true);
}

function unite(context: BuiltinContext, sets: readonly Value[]): RegoSet | undefined {
  context.spend(sets.length);
  if (!sets.every(isSet)) return undefined;
  for (const set of sets) context.spend(set.size);
  const members = sets.flatMap((set) => [...set.looseValues()]);
  return paidSet(context, members);
}

export const difference: Builtin = (context, a, b) => (isSet(a) && isSet(b) ? select(context, a, b, false) : undefined);

export const setBuiltins: Builtins = {
  and: (context, a, b) => (isSet(a) && isSet(b) ? intersect(context, a, b) : undefined),
  or: (context, a, b) => unite(context, [a, b]),
  union: (context, sets) => (isSet(sets) ? unite(context, sets.values()) : undefined),
  intersection: (context, sets) => {
    if (!isSet(sets)) return undefined;
    context.spend(sets.size);
    const members = sets.values();
    if (!members.every(isSet)) return undefined;
    return members.length === 0 ? sets : members.reduce((a, b) => intersect(context, a, b));
  },
};

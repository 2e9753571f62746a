import { ProvisoError } from "../errors.ts";
import type { BuiltinContext } from "../rego/builtins/builtin.ts";
import { paidEqual } from "../rego/builtins/comparison.ts";
import { payForValue } from "../rego/builtins/cost.ts";
import { isNumber, parseInteger, toInteger } from "../rego/number.ts";
import { entriesOf, equal, isObject, makeObject, type RegoObject, type Value } from "../rego/value.ts";

// What the residual's operators do to known values. The partial evaluator folds with these same functions.

const stepsPerCopiedEntry = 8;

/** Shared values can be exponentially larger than the work that made them, so comparing them is paid for. */
export function equalWithin(context: BuiltinContext, a: Value, b: Value): boolean {
  if (typeof a === "string" && a.length > 1024) context.spend(a.length >> 8);
  return a === b || ((typeof a === "object" || typeof b === "object") && paidEqual(context, a, b));
}

/** `base` with `key` set, or removed if `value` is undefined. A base that is no object counts as empty. */
export function putField(
  context: BuiltinContext,
  base: Value | undefined,
  key: Value,
  value: Value | undefined,
): RegoObject {
  payForValue(context, key);
  const entries = isObject(base) ? entriesOf(base).filter((entry) => !equal(entry[0], key)) : [];
  context.spend(stepsPerCopiedEntry * entries.length);
  if (value !== undefined) entries.push([key, value]);
  return makeObject(entries);
}

/** How OPA's store reads a key into an object under `data`: a number stands for its text. */
export function asKey(key: Value | undefined): string | undefined {
  return typeof key === "string" || isNumber(key) ? String(key) : undefined;
}

/** How OPA's store reads a key into an array under `data`: text stands for the integer that it spells. */
export function asIndex(key: Value | undefined): number | undefined {
  return typeof key === "string" ? parseInteger(key) : toInteger(key);
}

export function conflictError(): ProvisoError {
  return new ProvisoError("policy_conflict", "a rule has two different values, or an object two values for one key");
}

import { holdsExactNumber, stringifyJson, toJson } from "../json.ts";
import { isNumber } from "../number.ts";
import { equal, isArray, isPlainObject, RegoMap, RegoSet, sortInPlace, type Value } from "../value.ts";
import type { Builtin, BuiltinContext, Builtins } from "./builtin.ts";
import { paidCompare } from "./comparison.ts";
import { elementsOf, payForDigits, payForValue, refuse } from "./cost.ts";
import { add, floatOf, fromFloat, multiply, toFloat } from "./float.ts";
import { fromBigInt, isSafeInteger, toBigInt } from "./integer.ts";
import { fieldNames } from "./once.ts";
import { codePointsOf } from "./strings.ts";

export function count(context: BuiltinContext, value: Value): number | undefined {
  if (isArray(value)) return value.length;
  if (typeof value === "string") return codePointsOf(context, value).length;
  if (value instanceof RegoSet) return value.size;
  if (value instanceof RegoMap) return value.entries.length;
  return isPlainObject(value) ? fieldNames(context, value).length : undefined;
}

/** A built-in of one array or set. */
export function onElements(run: (context: BuiltinContext, elements: readonly Value[]) => Value | undefined): Builtin {
  return (context, collection) => {
    const elements = elementsOf(collection);
    if (elements === undefined) return undefined;
    context.spend(elements.length);
    return run(context, elements);
  };
}

function sum(context: BuiltinContext, elements: readonly Value[]): Value | undefined {
  if (!elements.every(isNumber)) return undefined;
  let safe = 0;
  for (const element of elements) safe = isSafeInteger(element) && isSafeInteger(safe) ? safe + element : Number.NaN;
  if (isSafeInteger(safe)) return safe;
  const wholes = elements.map((element) => toBigInt(context, element));
  if (wholes.every((whole) => whole !== undefined)) return fromBigInt(wholes.reduce((a, b) => a + b));
  let total = floatOf(0n);
  for (const element of elements) {
    context.spend(Math.abs(total.exponent) >> 2);
    total = add(total, toFloat(context, element));
  }
  return fromFloat(context, total);
}

function product(context: BuiltinContext, elements: readonly Value[]): Value | undefined {
  if (!elements.every(isNumber)) return undefined;
  const wholes = elements.map((element) => toBigInt(context, element));
  if (wholes.every((whole) => whole !== undefined)) {
    payForDigits(context, wholes.join("").length);
    return fromBigInt(wholes.reduce((a, b) => a * b, 1n));
  }
  // Unlike `*`, OPA's product keeps 53 bits.
  const result = elements.reduce((a, b) => multiply(a, toFloat(context, b), 53), floatOf(1n));
  return fromFloat(context, result, 53);
}

/** Of equal elements, the last wins. */
function extreme(direction: number): Builtin {
  return onElements((context, elements) =>
    elements.length === 0
      ? undefined
      : elements.reduce((best, element) => (paidCompare(context, element, best) * direction >= 0 ? element : best)),
  );
}

/** OPA's sort keeps the order of equal elements only up to this length. */
const maxStableSortLength = 12;

function sort(context: BuiltinContext, elements: readonly Value[]): Value {
  // Each element is compared many times, but seldom to its end.
  for (let rest = elements.length; rest > 1; rest >>= 5) payForValue(context, elements);
  const sorted = sortInPlace([...elements]);
  if (sorted.length <= maxStableSortLength || !holdsExactNumber(sorted)) return sorted;
  const spelling = (value: Value): string => stringifyJson(toJson(value, true));
  sorted.reduce((a, b) =>
    equal(a, b) && spelling(a) !== spelling(b) ? refuse("sort met one number spelled two ways") : b,
  );
  return sorted;
}

export const aggregateBuiltins: Builtins = {
  count,
  sum: onElements(sum),
  product: onElements(product),
  max: extreme(1),
  min: extreme(-1),
  sort: onElements(sort),
};

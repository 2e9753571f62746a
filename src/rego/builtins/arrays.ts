import { toInteger } from "../number.ts";
import { isArray } from "../value.ts";
import type { Builtins } from "./builtin.ts";

export const arrayBuiltins: Builtins = {
  "array.concat": (context, a, b) => {
    if (!isArray(a) || !isArray(b)) return undefined;
    context.spend(2 + a.length + b.length);
    return a.concat(b);
  },
  "array.flatten": (context, array) => {
    if (!isArray(array)) return undefined;
    for (const element of array) context.spend(isArray(element) ? 1 + 2 * element.length : 1);
    return array.flat();
  },
  "array.reverse": (context, array) => {
    if (!isArray(array)) return undefined;
    context.spend(array.length);
    return array.toReversed();
  },
  "array.slice": (context, array, from, to) => {
    const start = toInteger(from);
    const stop = toInteger(to);
    if (!isArray(array) || start === undefined || stop === undefined) return undefined;
    context.spend(Math.max(0, Math.min(stop, array.length) - Math.max(start, 0)));
    return array.slice(Math.max(start, 0), Math.max(stop, 0));
  },
};

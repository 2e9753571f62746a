import { toInteger } from "../number.ts";
import type { Value } from "../value.ts";
import type { Builtin, BuiltinContext, Builtins } from "./builtin.ts";
import { elementsOf, payForText, refuse } from "./cost.ts";

export function isString(value: Value): value is string {
  return typeof value === "string";
}

export function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}

/** A built-in of one string, which is paid for as one pass. */
export function onString(run: (context: BuiltinContext, text: string) => Value | undefined): Builtin {
  return (context, text) => {
    if (typeof text !== "string") return undefined;
    payForText(context, text.length);
    return run(context, text);
  };
}

/** A built-in of two strings, which are paid for as one pass. */
export function onStrings(run: (context: BuiltinContext, a: string, b: string) => Value | undefined): Builtin {
  return (context, a, b) => {
    if (typeof a !== "string" || typeof b !== "string") return undefined;
    payForText(context, a.length + b.length);
    return run(context, a, b);
  };
}

/** Something to count and slice by code point: the string itself, unless it has surrogates. */
export function codePointsOf(context: BuiltinContext, text: string): string | string[] {
  payForText(context, text.length);
  if (!/[\ud800-\udfff]/.test(text)) return text;
  context.spend(text.length);
  return [...text];
}

/** Engines search for a short needle in linear time, but a long one can be compared again at every position. */
function payForSearch(context: BuiltinContext, text: string, needle: string): void {
  if (needle.length > 250) payForText(context, (Math.max(0, text.length - needle.length) * needle.length) / 8);
}

export function split(context: BuiltinContext, text: string, delimiter: string): string[] {
  payForSearch(context, text, delimiter);
  context.spend(text.length);
  if (delimiter === "") return [...text];
  // V8's own `split` leaves compiled code for its runtime, which costs more than cutting a short path.
  const parts: string[] = [];
  let start = 0;
  for (let end = text.indexOf(delimiter); end >= 0; end = text.indexOf(delimiter, start)) {
    parts.push(text.slice(start, end));
    start = end + delimiter.length;
  }
  parts.push(text.slice(start));
  return parts;
}

export function join(context: BuiltinContext, parts: readonly string[], delimiter: string): string {
  let length = 0;
  for (const part of parts) length += 8 + part.length + delimiter.length;
  payForText(context, length);
  return parts.join(delimiter);
}

/** OPA finds the empty string between bytes, and so would cut a character apart. */
export function checkEmptyNeedle(text: string, replacement: string): void {
  if (replacement !== "" && !isAscii(text)) refuse("replacing the empty string in text that is not ASCII");
}

function replace(context: BuiltinContext, text: Value, old: Value, replacement: Value): string | undefined {
  if (!isString(text) || !isString(old) || !isString(replacement)) return undefined;
  const parts = split(context, text, old);
  if (old !== "") return join(context, parts, replacement);
  checkEmptyNeedle(text, replacement);
  return join(context, ["", ...parts, ""], replacement);
}

function substring(context: BuiltinContext, text: Value, offset: Value, size: Value): string | undefined {
  const start = toInteger(offset);
  const length = toInteger(size);
  if (!isString(text) || start === undefined || length === undefined || start < 0) return undefined;
  const part = codePointsOf(context, text).slice(start, length < 0 ? undefined : start + length);
  return isString(part) ? part : part.join("");
}

function trim(context: BuiltinContext, text: string, cutset: string, ends: "left" | "right" | "both"): string {
  context.spend(cutset.length + (text.length >> 1));
  const points = codePointsOf(context, text);
  const cut = new Set<string | undefined>(cutset);
  let start = 0;
  let end = points.length;
  while (ends !== "right" && cut.has(points[start])) start++;
  while (ends !== "left" && end > start && cut.has(points[end - 1])) end--;
  return isString(points) ? points.slice(start, end) : points.slice(start, end).join("");
}

/** Not JavaScript's white space, which has U+FEFF and lacks U+0085. */
const whiteSpace =
  "\t\n\v\f\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000";

/** Letters that Unicode gave a case after version 15.0, which is OPA's. */
const newerLetters = /[\u1c89\ua7cb-\ua7cf\ua7d2\ua7d4\ua7da-\ua7dc\u{10d50}-\u{10d65}\u{16ea0}-\u{16eb8}]/u;

/** One code point for one, whatever stands beside it: ß stays ß, and Σ is always σ. */
function changeCase(convert: (text: string) => string, convertSpecial: (letter: string) => string): Builtin {
  return onString((context, text) => {
    if (isAscii(text)) return convert(text);
    context.spend(8 * text.length);
    return text.replace(/./gsu, (letter) => {
      const changed = convert(letter);
      if (changed.length !== letter.length) return convertSpecial(letter);
      return newerLetters.test(letter + changed) ? letter : changed;
    });
  });
}

/** Of the letters whose full upper case is several, only Greek vowels with an iota below have a single one too. */
function upperSpecial(letter: string): string {
  const offset = /[ᾀ-ᾇᾐ-ᾗᾠ-ᾧ]/.test(letter) ? 8 : /[ᾳῃῳ]/.test(letter) ? 9 : 0;
  return String.fromCharCode(letter.charCodeAt(0) + offset);
}

function stringsOf(context: BuiltinContext, collection: Value): readonly string[] | undefined {
  const elements = elementsOf(collection);
  context.spend(elements?.length ?? 0);
  return elements?.every(isString) ? elements : undefined;
}

/** @param cut The end of a text that an affix of this length would be. The texts are cut once for each length. */
function anyMatch(cut: (text: string, length: number) => string): Builtin {
  return (context, search, base) => {
    const texts = isString(search) ? [search] : stringsOf(context, search);
    const affixes = isString(base) ? [base] : stringsOf(context, base);
    if (texts === undefined || affixes === undefined) return undefined;
    const endsByLength = new Map<number, Set<string>>();
    return affixes.some((affix) => {
      const { length } = affix;
      let ends = endsByLength.get(length);
      payForText(context, ends ? length : texts.length * (16 + length));
      if (ends === undefined) {
        ends = new Set(texts.map((text) => cut(text, length)));
        endsByLength.set(length, ends);
      }
      return ends.has(affix);
    });
  };
}

export const stringBuiltins: Builtins = {
  startswith: onStrings((_, text, prefix) => text.startsWith(prefix)),
  endswith: onStrings((_, text, suffix) => text.endsWith(suffix)),
  contains: onStrings((context, text, needle) => {
    payForSearch(context, text, needle);
    return text.includes(needle);
  }),
  indexof: onStrings((context, text, needle) => {
    if (needle === "") return undefined;
    payForSearch(context, text, needle);
    const index = text.indexOf(needle);
    return index < 0 ? index : codePointsOf(context, text.slice(0, index)).length;
  }),
  split: onStrings(split),
  concat: (context, delimiter, collection) => {
    const parts = stringsOf(context, collection);
    return parts && isString(delimiter) ? join(context, parts, delimiter) : undefined;
  },
  replace,
  substring,
  // U+0130, İ, is the one letter whose full lower case is longer than itself.
  lower: changeCase(
    (text) => text.toLowerCase(),
    () => "i",
  ),
  upper: changeCase((text) => text.toUpperCase(), upperSpecial),
  trim: onStrings((context, text, cutset) => trim(context, text, cutset, "both")),
  trim_left: onStrings((context, text, cutset) => trim(context, text, cutset, "left")),
  trim_right: onStrings((context, text, cutset) => trim(context, text, cutset, "right")),
  trim_space: onString((context, text) => trim(context, text, whiteSpace, "both")),
  trim_prefix: onStrings((_, text, prefix) => (text.startsWith(prefix) ? text.slice(prefix.length) : text)),
  trim_suffix: onStrings((_, text, suffix) => text.slice(0, text.length - (text.endsWith(suffix) ? suffix.length : 0))),
  "strings.any_prefix_match": anyMatch((text, length) => text.slice(0, length)),
  "strings.any_suffix_match": anyMatch((text, length) => text.slice(text.length - length)),
};

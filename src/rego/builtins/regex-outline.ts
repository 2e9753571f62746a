import type { BuiltinContext } from "./builtin.ts";
import { payForText } from "./cost.ts";
import { cachedParser } from "./once.ts";
import { isAscii } from "./strings.ts";

// In a scan of many patterns nearly all fail for want of some plain text: `^sales_7\.(a|b)\d+$` needs `sales_7.`, and
// `a` or `b`. Finding that out takes no compiling, which costs as much as a thousand matches. A malformed pattern must
// still give no answer, so this reads only the usual syntax, in which it can tell that a pattern is well formed.

/** One of these branches must have all its parts in the text. */
type Choice = (string | Choice)[][];

interface Outline {
  readonly choice: Choice;
  readonly foldsCase: boolean;
}

/** Short enough that no limit on nesting or size can make the pattern malformed. */
const maxLength = 500;

/** Plain text or an escaped mark; any other single character; a class; then an anchor, a bar or a bracket. */
const atom =
  /(\\[!-/:-@[-`{-~]|[ !"#%&',\-/0-9:;<=>@A-Z_`a-z~](?:[\w/:@ -]*(?![*+?{]))?)|(\.|\\(?:[dwsDWS]|p[LN]|p\{L[lu]?\})|\[\[:(?:alpha|alnum|digit):\]\]|[^\0-\x7f])|\[(?:\^|(?!\^))((?:[^\\[\]]|\\.)+)\]|\\[bAz]|\((?:\?:|\?P?<\w+>)?|[$^|)]/uy;
const repetition = /(?:[*+?]|\{(0|[1-9]\d?\d?)(?:,(0|[1-9]\d?\d?)?)?\})\??/y;

/** For what is between the brackets of a class. A dash stands at an end, or in a range of letters or digits. */
function isUsualClass(items: string): boolean {
  const withoutRanges = items.replace(/(\w)-(\w)/g, (_, low, high) => (low <= high ? "a" : "["));
  return /^-?(?:\\[dws./-]|[^\\[-])*-?$/.test(withoutRanges);
}

/** Undefined for a pattern that is malformed, or has syntax that is not read here. */
function outlineOf(pattern: string): Outline | undefined {
  const foldsCase = pattern.startsWith("(?i)");
  const outer: Choice[] = [];
  let choice: Choice = [[]];
  for (let at = foldsCase ? 4 : 0; at < pattern.length; ) {
    atom.lastIndex = at;
    const [whole, plain, single, items] = atom.exec(pattern) ?? [];
    if (whole === undefined || (items !== undefined && !isUsualClass(items))) return undefined;
    at = repetition.lastIndex = atom.lastIndex;
    const [repeat = "", least, most] = repetition.exec(pattern) ?? [];
    at += repeat.length;
    const isCharacter = (plain ?? items ?? single) !== undefined;
    // Counts multiply inside a group that has one, and their product is limited.
    if (repeat && !(isCharacter || (whole === ")" && least === undefined))) return undefined;
    if (Number(most) < Number(least)) return undefined;
    let needed: string | Choice = plain === undefined ? "" : plain.slice(plain[0] === "\\" ? 1 : 0);
    if (whole[0] === "(") {
      outer.push(choice);
      choice = [[]];
    } else if (whole === ")") {
      const parent = outer.pop();
      if (parent === undefined) return undefined;
      [needed, choice] = [choice, parent];
    } else if (whole === "|") choice.push([]);
    const branch = choice.at(-1) ?? [];
    const last = branch.at(-1);
    if (repeat) branch.push(repeat[0] === "+" ? needed : "", "");
    else if (plain !== undefined && typeof last === "string") branch[branch.length - 1] = last + needed;
    else branch.push(needed);
  }
  return outer.length === 0 ? { choice: tidy(choice, foldsCase), foldsCase } : undefined;
}

function tidy(choice: Choice, foldsCase: boolean): Choice {
  const tidyPart = (part: string | Choice): string | Choice =>
    typeof part !== "string" ? tidy(part, foldsCase) : foldsCase ? part.toLowerCase() : part;
  return choice.map((branch) => branch.filter((part) => part !== "").map(tidyPart));
}

function isIn(context: BuiltinContext, part: string | Choice, text: string): boolean {
  if (typeof part !== "string") return part.some((branch) => branch.every((inner) => isIn(context, inner, text)));
  payForText(context, text.length);
  return text.includes(part);
}

const cachedOutlineOf = cachedParser(outlineOf);

/** True only if the pattern is well formed and matches nowhere in the text. */
export function cannotMatch(context: BuiltinContext, pattern: string, text: string): boolean {
  if (pattern.length > maxLength) return false;
  context.spend(8 + pattern.length);
  const outline = cachedOutlineOf(pattern);
  if (outline === undefined) return false;
  if (!outline.foldsCase) return !isIn(context, outline.choice, text);
  // Outside ASCII, the Kelvin sign is a `k`.
  payForText(context, text.length);
  return isAscii(text) && !isIn(context, outline.choice, text.toLowerCase());
}

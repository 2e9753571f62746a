import type { Node } from "./node.ts";

/** A shorter list is quicker to walk than to search. */
export const minIndexed = 16;

/** From the end, since the prefixes of one policy mostly begin alike. */
export function hasPrefix(text: string, prefix: string): boolean {
  let at = prefix.length;
  if (at > text.length) return false;
  while (at-- > 0) if (text.charCodeAt(at) !== prefix.charCodeAt(at)) return false;
  return true;
}

/** Gives true if `test` holds for a value that is filed under a prefix of `text`. */
export type PrefixIndex<Filed> = (text: string, test: (value: Filed) => boolean) => boolean;

/**
 * Sorts the prefixes. Every prefix of a text also begins the last one that does not sort after the text, so a lookup
 * is a binary search and a walk up that one's parents. Flat arrays keep the search within few lines of the CPU's cache.
 */
export function indexPrefixes<Filed>(pairs: readonly (readonly [string, Filed])[]): PrefixIndex<Filed> {
  const sorted = pairs.toSorted(([a], [b]) => (a < b ? -1 : Number(a > b)));
  const values = sorted.map(([, value]) => value);
  /** The prefix at `at` is `units` from `starts[at]` up to `starts[at + 1]`. */
  const starts = new Int32Array(sorted.length + 1);
  const units = new Uint16Array(sorted.reduce((sum, [prefix]) => sum + prefix.length, 0));
  /** For each, the nearest earlier one that begins it, or -1. */
  const parents = new Int32Array(sorted.length);
  const lengthAt = (at: number): number => (starts[at + 1] ?? 0) - (starts[at] ?? 0);

  /** How many units the prefix at `at` shares with `text`, given that it shares `known`. */
  function shared(at: number, text: string, known: number): number {
    const start = starts[at] ?? 0;
    const most = Math.min(lengthAt(at), text.length);
    let count = known;
    while (count < most && units[start + count] === text.charCodeAt(count)) count++;
    return count;
  }

  for (const [at, [prefix]] of sorted.entries()) {
    const start = starts[at] ?? 0;
    for (let offset = 0; offset < prefix.length; offset++) units[start + offset] = prefix.charCodeAt(offset);
    starts[at + 1] = start + prefix.length;
    let parent = at - 1;
    while (parent >= 0 && shared(parent, prefix, 0) < lengthAt(parent)) parent = parents[parent] ?? -1;
    parents[at] = parent;
  }

  return (text, test) => {
    // What the text shares with both ends of the range, it shares with all between them.
    let [low, high, sharedLow, sharedHigh] = [-1, values.length, 0, 0];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      const count = shared(middle, text, Math.min(sharedLow, sharedHigh));
      if (count === lengthAt(middle) || (units[(starts[middle] ?? 0) + count] ?? 0) < text.charCodeAt(count)) {
        low = middle;
        sharedLow = count;
      } else {
        high = middle;
        sharedHigh = count;
      }
    }
    for (let at = low; at >= 0; at = parents[at] ?? -1) {
      const value = values[at];
      if (lengthAt(at) <= sharedLow && value !== undefined && test(value)) return true;
    }
    return false;
  };
}

/** The conditions that are left to hold of one argument of an `or`, once a string has led to it. */
type Filed = readonly [string, readonly Node[]];

/** The arguments of an `or`, filed by the strings that each demands of one term. */
export interface Alternatives {
  readonly subject: Node;
  readonly byPrefix: readonly Filed[];
  readonly byValue: readonly Filed[];
  /** Those that demand nothing of it. */
  readonly rest: readonly Node[];
}

/** `test` can hold only if `subject` is one of `texts`, or begins with one. */
interface Demand {
  readonly test: Node;
  readonly subject: Node;
  readonly texts: readonly string[];
}

/**
 * In `(prefix(path, "/a/") and x) or (path == "/b" and y) or …`, an argument can hold only if its test of `path` does,
 * so the others need not be tried. Undefined if no term is tested against enough different strings.
 */
export function fileAlternatives(args: readonly Node[]): Alternatives | undefined {
  if (args.length < minIndexed) return undefined;
  const demands = args.map((arg) => conjunctsOf(arg).flatMap((test) => demandOf(test) ?? []));
  const strings = new Map<Node, Set<string>>();
  for (const { subject, texts } of demands.flat()) {
    const seen = strings.get(subject) ?? new Set();
    for (const text of texts) seen.add(text);
    strings.set(subject, seen);
  }
  const [best] = [...strings].sort((a, b) => b[1].size - a[1].size);
  if (best === undefined || best[1].size < minIndexed) return undefined;

  const [subject] = best;
  const byPrefix: Filed[] = [];
  const byValue: Filed[] = [];
  const rest = args.filter((arg, at) => {
    const demand = demands[at]?.find((demand) => demand.subject === subject);
    if (demand === undefined) return true;
    const { test, texts } = demand;
    // The lookup settles the test itself, unless it is a glob.
    const left = conjunctsOf(arg).filter((part) => part !== test || test.op === "call");
    for (const text of texts) (test.op === "in" || test.op === "==" ? byValue : byPrefix).push([text, left]);
    return false;
  });
  return { subject, byPrefix, byValue, rest };
}

function conjunctsOf(node: Node): readonly Node[] {
  return node.op === "and" ? node.args : [node];
}

function demandOf(test: Node): Demand | undefined {
  const { op, args } = test;
  const [pattern, , matched] = args;
  if (test.name === "glob.match" && matched && pattern && isString(pattern)) {
    // "/maps/roads/**" matches only what begins with "/maps/roads/".
    return { test, subject: matched, texts: [String(pattern.value).replace(/[^\w/.:-].*/s, "")] };
  }
  if ((op !== "prefix" && op !== "in" && op !== "==") || !args.slice(1).every(isString)) return undefined;
  return { test, subject: test.arg(0), texts: stringsOf(test) };
}

function isString({ op, value }: Node): boolean {
  return op === "const" && typeof value === "string";
}

export function stringsOf(test: Node): string[] {
  return test.args.slice(1).map((arg) => String(arg.value));
}

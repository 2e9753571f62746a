import { ExactNumber } from "../../rego/number.ts";
import { isPlainObject, lookup, setField, type Value } from "../../rego/value.ts";
import { minSharedStringLength } from "../../residual/encode.ts";
import type { Graph } from "../terms/graph.ts";
import type { TokenDecision } from "../token.ts";
import type { Blank } from "./key.ts";
import { bytesOf } from "./store.ts";

// Users with the same roles get the same residual but for their id. So it is made once with a marker for each blank.
// `reads.ts` has shown that a blank meets only unknowns, as `x == text`, `x != text` or `startswith(x, text)`. The
// simplifier asks nothing of such a constant but how it stands to the other constants: equal, a prefix, or earlier.
// Text that stands to each of them as the marker did therefore gives the same residual.

/** Nobody can know it, so no input or data holds it. */
const marker = Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) =>
  part.toString(16).padStart(8, "0"),
).join("");
const markers = new RegExp(`<${marker}:(\\d+)>`);

/** Each two are compared for every decision. */
const maxMarked = 32;

/** A constant with markers in it. */
interface Marked {
  readonly text: string;
  /** Its fixed parts, with a blank's number between each two. */
  readonly pieces: readonly string[];
  /** Whether its place in a sorted list of prefixes can show. */
  readonly isSorted: boolean;
  /** The constants to which it may stand differently with other text in its blanks. */
  readonly rivals: readonly string[];
}

export interface Template {
  readonly bytes: number;
  readonly decision: TokenDecision;
  readonly marked: readonly Marked[];
  /** Those that are written once and referred to, as a short string would not be. */
  readonly shared: ReadonlySet<unknown>;
}

export function withMarkers(input: Value | undefined, blanks: readonly Blank[]): Value | undefined {
  const put = (value: Value | undefined, [name, ...rest]: readonly string[], text: string): Value => {
    if (name === undefined || !isPlainObject(value)) return text;
    const copy = { ...value };
    setField(copy, name, put(lookup(value, name), rest, text));
    return copy;
  };
  return blanks.reduce((value, { place }, at) => put(value, place.path, `<${marker}:${at}>`), input);
}

/** @param decision What `withMarkers` came to in `graph`. Undefined if a marker has strayed from the constants. */
export function templateOf(
  decision: TokenDecision,
  graph: Graph,
  blanks: readonly Blank[],
  maxBytes: number,
): Template | undefined {
  const texts = graph.texts();
  const marked = texts
    .filter((text) => text.includes(marker))
    .map((text): Marked => {
      const pieces = text.split(markers);
      const isSorted = pieces.some((piece, at) => at % 2 === 1 && blanks[Number(piece)]?.place.isPrefix);
      const rivals = texts.filter((other) => !other.includes(marker) && other.startsWith(pieces[0] ?? ""));
      return { text, pieces, isSorted, rivals };
    });
  const bytes =
    bytesOfDecision(decision, maxBytes) +
    bytesOf(
      marked.map(({ text, rivals }) => [text, rivals]),
      maxBytes,
    );
  if (marked.length > maxMarked || bytes > maxBytes) return undefined;
  const blanked = copyOf(decision, new Map(marked.map(({ text }) => [text, ""])));
  if (JSON.stringify(blanked).includes(marker)) return undefined;
  const shared = decision.residualRules?.[0]?.shared;
  const sharedTexts = new Set(Array.isArray(shared) ? shared.filter((one) => typeof one === "string") : []);
  return { bytes, decision: copyOf(decision), marked, shared: sharedTexts };
}

export function bytesOfDecision(
  { result, residualRules, unknowns, warnings }: TokenDecision,
  maxBytes: number,
): number {
  return bytesOf([result ?? null, residualRules ?? null, unknowns, warnings ?? null], maxBytes);
}

/** What to put for each marked constant; undefined if these blanks might be simplified in another way. */
export function fillingsFor({ marked, shared }: Template, blanks: readonly Blank[]): Map<string, string> | undefined {
  const fillings = new Map<string, string>();
  for (const { text, pieces, isSorted, rivals } of marked) {
    let filled = "";
    for (const [at, piece] of pieces.entries()) filled += at % 2 === 0 ? piece : blanks[Number(piece)]?.text;
    if (filled.length < minSharedStringLength && shared.has(text)) return undefined;
    for (const rival of rivals)
      if (standing(filled, rival, isSorted) !== standing(text, rival, isSorted)) return undefined;
    for (const [other, otherFilled] of fillings)
      if (standing(filled, otherFilled, isSorted) !== standing(text, other, isSorted)) return undefined;
    fillings.set(text, filled);
  }
  return fillings;
}

function standing(a: string, b: string, isSorted: boolean): number {
  if (a === b) return -1;
  return (a.startsWith(b) ? 1 : 0) + (b.startsWith(a) ? 2 : 0) + (isSorted && a < b ? 4 : 0);
}

/** A copy of plain JSON that shares nothing with it, since whoever gets a decision may change it. */
export function copyOf<Json>(json: Json, fillings?: ReadonlyMap<string, string>): Json;
export function copyOf(json: unknown, fillings?: ReadonlyMap<string, string>): unknown {
  if (typeof json === "string") return json.length > marker.length ? (fillings?.get(json) ?? json) : json;
  if (typeof json !== "object" || json === null || json instanceof ExactNumber) return json;
  if (Array.isArray(json)) return copyOfArray(json, fillings);
  const copy: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(json)) setField(copy, name, copyOf(field, fillings));
  return copy;
}

/** V8 takes what `map` gives to have holes, and `JSON.stringify` is slow on such an array. */
function copyOfArray(array: readonly unknown[], fillings: ReadonlyMap<string, string> | undefined): unknown[] {
  const copy = array.slice();
  for (let at = 0; at < copy.length; at++) {
    const element = copy[at];
    if (typeof element !== "string" || element.length > marker.length) copy[at] = copyOf(element, fillings);
  }
  return copy;
}

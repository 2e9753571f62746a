import { ProvisoError } from "../errors.ts";
import { ExactNumber, numberFromText, plainNumber } from "./number.ts";
import { entriesOf, isArray, isPlainObject, RegoSet, setField, type Value } from "./value.ts";

/** JSON in memory. A number that a double cannot hold is an `ExactNumber`. */
export type Json = null | boolean | string | number | ExactNumber | readonly Json[] | JsonObject;

export interface JsonObject {
  readonly [key: string]: Json;
}

/** How deep input and data may nest. */
export const maxNesting = 128;

/** Matches every number that a double would respell, and now and then some text inside a string. */
const mayRespell = /[:,[]\s*(?:-0|-?(?:[\d.]{16}|[\d.]+[eE]|0\.0{6}|\d+\.\d*0(?!\d)))/;

/**
 * `JSON.parse` that keeps the text of numbers. Follow it with `checkJson` where the text is a stranger's.
 * @throws SyntaxError
 */
export function parseJson(text: string): Json {
  const rounded: Json = JSON.parse(text);
  if (typeof rounded === "number") return numberFromText(text.trim());
  if (!mayRespell.test(text)) return rounded;
  // The text is now known to be valid, so its tokens need no checking.
  const root: Json[] = [];
  const open: (Json[] | Record<string, Json>)[] = [root];
  let key: string | undefined;
  for (const [token] of text.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}]|[-+.\w]+/g)) {
    const parent = open.at(-1) ?? root;
    if (token === "]" || token === "}") open.pop();
    else if (key === undefined && !Array.isArray(parent)) key = JSON.parse(token);
    else {
      const container = token === "[" ? [] : token === "{" ? {} : undefined;
      const value: Json = container ?? (/^[-\d]/.test(token) ? numberFromText(token) : JSON.parse(token));
      if (Array.isArray(parent)) parent.push(value);
      else setField(parent, key ?? "", value);
      key = undefined;
      if (container) open.push(container);
    }
  }
  return root[0] ?? null;
}

/** `JSON.stringify` that writes every digit of an `ExactNumber`. */
export function stringifyJson(value: unknown): string {
  const { roundings } = ExactNumber;
  const text = JSON.stringify(value) ?? "null";
  return roundings === ExactNumber.roundings ? text : stringifyExactly(value);
}

function stringifyExactly(value: unknown): string {
  // `to_number` keeps spellings such as `+1`, `007`, `.5` and `5.`, which JSON forbids.
  if (value instanceof ExactNumber) return value.text.replace(/^\+?(-?)0*(\d*)(?:\.(?!\d))?/, withoutPadding);
  if (typeof value !== "object" || value === null || ("toJSON" in value && typeof value.toJSON === "function"))
    return JSON.stringify(value) ?? "null";
  if (Array.isArray(value)) return `[${value.map(stringifyExactly)}]`;
  const fields = Object.entries(value).filter((field) => field[1] !== undefined);
  return `{${fields.map(([key, field]) => `${JSON.stringify(key)}:${stringifyExactly(field)}`)}}`;
}

function withoutPadding(_match: string, sign: string, whole: string): string {
  return sign + (whole || "0");
}

export function holdsExactNumber(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (value instanceof RegoSet) return holdsExactNumber(value.values());
  return value instanceof ExactNumber || (Array.isArray(value) ? value : Object.values(value)).some(holdsExactNumber);
}

/**
 * A value as OPA's API gives it: a set is a sorted array, and a key that is not a string is its JSON text.
 * `1.0` becomes 1 unless `keepSpelling` is set.
 */
export function toJson(value: Value, keepSpelling = false): Json {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof ExactNumber) return keepSpelling ? value : plainNumber(value);
  if (isArray(value)) return value.map((element) => toJson(element, keepSpelling));
  if (value instanceof RegoSet) return toJson(value.values(), keepSpelling);
  const object: Record<string, Json> = {};
  for (const [key, field] of entriesOf(value)) {
    setField(object, typeof key === "string" ? key : keyText(key), toJson(field, keepSpelling));
  }
  return object;
}

/** Go's encoder, which OPA uses here, escapes what HTML and JavaScript would misread. */
function keyText(key: Value): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return stringifyJson(toJson(key, true)).replace(/[<>&\u2028\u2029]/g, escaped);
}

export function isJsonObject(value: Json | undefined): value is JsonObject {
  return isPlainObject(value);
}

/**
 * Takes what a caller gave as JSON. The result is `value` itself, or a copy where `JSON.stringify` would have changed
 * something: an `undefined` field is absent and a `Date` is its text. A `bigint` is an exact number.
 * @param name What to call the value in an error, such as `input`.
 * @throws `too_large` past `maxNesting`; `invalid_request` for what JSON or UTF-8 cannot hold.
 */
export function checkJson(value: unknown, name: string, depth = 0): Json {
  if (typeof value === "string") {
    if (value.isWellFormed()) return value;
    throw new ProvisoError(
      "invalid_request",
      `${name} holds a string with a lone surrogate, which is not Unicode text`,
    );
  }
  if (typeof value === "boolean" || value === null || value instanceof ExactNumber) return value;
  if (typeof value === "number" && Number.isFinite(value)) return value;
  if (typeof value === "bigint") return numberFromText(String(value));
  if (value instanceof Date) return value.toJSON();
  if (depth >= maxNesting) throw new ProvisoError("too_large", `${name} is nested more than ${maxNesting} deep`);
  if (Array.isArray(value)) {
    let copy: Json[] | undefined;
    for (let index = 0; index < value.length; index++) {
      const element = checkJson(value[index] ?? null, name, depth + 1);
      if (element !== value[index]) copy ??= value.slice(0, index);
      copy?.push(element);
    }
    return copy ?? value;
  }
  if (!isRecord(value)) {
    const kind = typeof value === "number" ? value : Object.prototype.toString.call(value);
    throw new ProvisoError("invalid_request", `${name} holds ${kind}, which is not JSON`);
  }
  let object = value;
  for (const key of Object.keys(value)) {
    checkJson(key, name);
    const given = value[key];
    const field = given === undefined ? undefined : checkJson(given, name, depth + 1);
    if (field !== undefined && field === given) continue;
    if (object === value) object = { ...value };
    if (field === undefined) delete object[key];
    else setField(object, key, field);
  }
  return object;
}

/** The fields are JSON only once `checkJson` has seen them. */
function isRecord(value: unknown): value is Record<string, Json> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

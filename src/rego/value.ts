import { compareNumbers, ExactNumber, isNumber, plainNumber, type RegoNumber, toDecimal, toInteger } from "./number.ts";

/**
 * A Rego value. JSON is its own representation, so input is never converted. Values are not changed once shared.
 * JavaScript's `undefined` is Rego's undefined, and is never inside a value.
 */
export type Value = null | boolean | string | RegoNumber | readonly Value[] | RegoObject | RegoSet;

/** An object whose keys are all strings is always a `PlainObject`; any other is a `RegoMap`. */
export type RegoObject = PlainObject | RegoMap;

/** Only own properties are fields: read with `lookup`, write with `setField`. */
export interface PlainObject {
  readonly [key: string]: Value;
}

export type Entry = readonly [key: Value, value: Value];

export type TypeName = "null" | "boolean" | "number" | "string" | "array" | "object" | "set";

/** A set hashes its members only once it is asked something, and sorts them only once it is asked for their order. */
export class RegoSet {
  #unhashed: Value[];
  #members: Map<unknown, Value> | undefined;
  #sorted: Value[] | undefined;

  constructor(members: Iterable<Value> = []) {
    this.#unhashed = [...members];
  }

  get size(): number {
    return this.#hashed().size;
  }

  /** For whoever is building the set. The first spelling of a number is kept. */
  add(member: Value): void {
    this.#unhashed.push(member);
    this.#sorted = undefined;
  }

  has(member: Value): boolean {
    return this.#hashed().has(identity(member));
  }

  /** The members in Rego's order. */
  values(): readonly Value[] {
    this.#sorted ??= sortInPlace([...this.#hashed().values()]);
    return this.#sorted;
  }

  /** The members in any order, for a loop that cannot tell. In a small set, a collection may come more than once. */
  looseValues(): Iterable<Value> {
    const isCheap = this.#members === undefined && this.#unhashed.length <= 64 && !this.#unhashed.some(isNumber);
    return isCheap ? new Set(this.#unhashed) : this.#hashed().values();
  }

  #hashed(): Map<unknown, Value> {
    this.#members ??= new Map();
    if (this.#unhashed.length === 0) return this.#members;
    for (const member of this.#unhashed) {
      const key = identity(member);
      if (!this.#members.has(key)) this.#members.set(key, member);
    }
    this.#unhashed = [];
    return this.#members;
  }
}

/** An object with a key that is not a string. Make one with `makeObject`. */
export class RegoMap {
  readonly #entries = new Map<unknown, Entry>();
  /** In Rego's order of keys. */
  readonly entries: readonly Entry[];

  constructor(entries: readonly Entry[]) {
    for (const entry of entries) this.#entries.set(identity(entry[0]), entry);
    this.entries = [...this.#entries.values()].sort((a, b) => compare(a[0], b[0]));
  }

  get(key: Value): Value | undefined {
    return this.#entries.get(identity(key))?.[1];
  }
}

export function isArray(value: unknown): value is readonly Value[] {
  return Array.isArray(value);
}

export function isPlainObject(value: Value | undefined): value is PlainObject {
  return (
    typeof value === "object" &&
    value !== null &&
    !(isArray(value) || value instanceof RegoSet || value instanceof RegoMap || value instanceof ExactNumber)
  );
}

export function isObject(value: Value | undefined): value is RegoObject {
  return isPlainObject(value) || value instanceof RegoMap;
}

export function typeName(value: Value): TypeName {
  if (typeof value === "string") return "string";
  if (typeof value === "boolean") return "boolean";
  if (value === null) return "null";
  if (isNumber(value)) return "number";
  return isArray(value) ? "array" : value instanceof RegoSet ? "set" : "object";
}

/** Writes a field of an object under construction. `__proto__` is a key like any other. */
export function setField<T>(object: Record<string, T>, key: string, value: T): void {
  if (key !== "__proto__") object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** Of two entries with one key, the later wins. */
export function makeObject(entries: readonly Entry[]): RegoObject {
  const object: Record<string, Value> = {};
  for (const [key, value] of entries) {
    if (typeof key !== "string") return new RegoMap(entries);
    setField(object, key, value);
  }
  return object;
}

/** What iterating gives, in OPA's order: index and element, key and value, or a member twice. A scalar has none. */
export function entriesOf(value: Value | undefined): readonly Entry[] {
  if (isArray(value)) return value.map((element, index) => [index, element]);
  if (value instanceof RegoSet) return value.values().map((member) => [member, member]);
  if (value instanceof RegoMap) return value.entries;
  return isPlainObject(value) ? sortInPlace(Object.keys(value)).map((key) => [key, value[key] ?? null]) : [];
}

/** Below this length, sorting by insertion beats setting up the engine's sort. */
const minEngineSortLength = 10;

const sortsByCodeUnit = (value: Value): boolean => typeof value === "string" && !/[\ud800-\udfff]/.test(value);

/** In Rego's order. Equal values keep theirs. */
export function sortInPlace<Item extends Value>(items: Item[]): Item[] {
  if (items.length >= minEngineSortLength) return items.every(sortsByCodeUnit) ? items.sort() : items.sort(compare);
  items.forEach((item, end) => {
    let at = end;
    for (; at > 0; at--) {
      const before = items[at - 1];
      if (before === undefined || compare(before, item) <= 0) break;
      items[at] = before;
    }
    items[at] = item;
  });
  return items;
}

/** `collection[key]`: undefined for a missing key or a scalar, and the member itself for a set. */
export function lookup(collection: Value | undefined, key: Value): Value | undefined {
  if (typeof collection !== "object" || collection === null || collection instanceof ExactNumber) return undefined;
  if (isArray(collection)) {
    const index = toInteger(key);
    return index === undefined ? undefined : collection[index];
  }
  if (collection instanceof RegoSet) return collection.has(key) ? key : undefined;
  if (collection instanceof RegoMap) return collection.get(key);
  return typeof key === "string" && Object.hasOwn(collection, key) ? collection[key] : undefined;
}

const typeOrder: readonly TypeName[] = ["null", "boolean", "number", "string", "array", "object", "set"];

/** Rego's total order: negative, zero or positive. */
export function compare(a: Value, b: Value): number {
  if (a === b) return 0;
  if (typeof a === "string" && typeof b === "string") return compareStrings(a, b);
  if (isNumber(a) && isNumber(b)) return compareNumbers(a, b);
  if (isArray(a) && isArray(b)) return compareLists(a, b);
  if (a instanceof RegoSet && b instanceof RegoSet) return compareLists(a.values(), b.values());
  if (isObject(a) && isObject(b)) return compareLists(entriesOf(a), entriesOf(b));
  return typeOrder.indexOf(typeName(a)) - typeOrder.indexOf(typeName(b)) || (a ? 1 : -1);
}

function compareLists(a: readonly Value[], b: readonly Value[]): number {
  for (let at = 0; at < a.length && at < b.length; at++) {
    const order = compare(a[at] ?? null, b[at] ?? null);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

export function equal(a: Value, b: Value): boolean {
  return a === b || ((typeof a === "object" || typeof b === "object") && compare(a, b) === 0);
}

/** By code point. JavaScript's `<` would put an emoji, which is two surrogates, before U+E000. */
export function compareStrings(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    if (a.charCodeAt(index) !== b.charCodeAt(index)) return (a.codePointAt(index) ?? 0) - (b.codePointAt(index) ?? 0);
  }
  return a.length - b.length;
}

/** A `Map` key that two values share exactly when they are equal. Most scalars are their own. */
export function identity(value: Value): unknown {
  const plain = value instanceof ExactNumber ? plainNumber(value) : value;
  const isOwnKey = typeof plain === "string" ? plain.charCodeAt(0) !== 0 : typeof plain !== "object" || plain === null;
  return isOwnKey ? plain : `\0${fingerprint(plain)}`;
}

function fingerprint(value: Value): string {
  if (typeof value === "string") return `"${value.length}:${value}`;
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof ExactNumber) {
    const spell = (number: RegoNumber): string => Object.values(toDecimal(number)).join(" ");
    const nearest = Number(value.text);
    return Number.isFinite(nearest) && spell(nearest) === spell(value) ? String(nearest) : spell(value);
  }
  let text = isArray(value) ? "[" : value instanceof RegoSet ? "<" : "{";
  if (isPlainObject(value)) {
    for (const key of sortInPlace(Object.keys(value)))
      text += `${key.length}:${key}${fingerprint(value[key] ?? null)},`;
  } else {
    const parts = isArray(value) ? value : value instanceof RegoSet ? value.values() : value.entries;
    for (const part of parts) text += `${fingerprint(part)},`;
  }
  return `${text}]`;
}

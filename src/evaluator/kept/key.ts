import type { KeyPath } from "../../rego/key-path.ts";
import { ExactNumber } from "../../rego/number.ts";
import { isArray, isPlainObject, lookup, type Value } from "../../rego/value.ts";
import type { Place } from "./places.ts";

/** Text in the input that a residual only copies, such as the id in `input.doc.owner == input.user.id`. */
export interface Blank {
  readonly place: Place;
  readonly text: string;
}

/** Longer text is always in the key, since its length can cost steps. */
const maxBlankLength = 256;

/** Spells what an evaluation can see of one input. Two inputs with the same spelling differ only in their blanks. */
export class Key {
  text = "";
  readonly blanks: Blank[] = [];
  /** The arrays and objects that were read whole. */
  readonly collections: Value[] = [];
  readonly #maxLength: number;

  constructor(maxLength: number) {
    this.#maxLength = maxLength;
  }

  /** A key that is too long is left unfinished, so that a large input costs no more than a small one. */
  get isTooLong(): boolean {
    return this.text.length > this.#maxLength;
  }

  /** @param blankable The places whose text is left out of the key. */
  addRead(place: Place, value: Value | undefined, blankable?: ReadonlySet<Place>): void {
    if (typeof value === "string" && value.length <= maxBlankLength && blankable?.has(place)) {
      this.text += "?";
      this.blanks.push({ place, text: value });
    } else if (place.isWhole || place.comparedWith !== undefined) this.addWhole(value);
    else if (isPlainObject(value)) {
      this.text += "(";
      for (const [name, field] of place.fields) this.addRead(field, lookup(value, name), blankable);
      this.text += ")";
    } else this.addWhole(value);
  }

  addWhole(value: Value | undefined): void {
    if (this.isTooLong) return;
    if (typeof value === "string") this.text += `${value.length}"${value}`;
    else if (isArray(value)) {
      this.collections.push(value);
      this.text += "[";
      for (let at = 0; at < value.length && !this.isTooLong; at++) this.addWhole(value[at]);
      this.text += "]";
    } else if (isPlainObject(value)) {
      this.collections.push(value);
      this.addFields(value, (field) => this.addWhole(field));
    } else this.text += `${value instanceof ExactNumber ? `#${value.text}` : Object.is(value, -0) ? "-0" : value},`;
  }

  /** The names of an object's fields, each followed by what `add` adds for it. */
  addFields(value: Value | undefined, add: (field: Value | undefined, name: string) => void): void {
    this.text += "{";
    for (const name of isPlainObject(value) ? Object.keys(value) : []) {
      if (this.isTooLong) return;
      this.addWhole(name);
      add(lookup(value, name), name);
    }
    this.text += "}";
  }
}

/** The known places whose text is compared with nothing but unknowns, so that it cannot decide a test. */
export function blankablePlaces(input: Place, unknowns: readonly KeyPath[]): Set<Place> {
  const isUnknown = ({ path }: Place): boolean =>
    unknowns.some((unknown) => unknown.every((key, at) => key === path[at]));
  const found = new Set<Place>();
  const places = [input];
  for (const place of places) {
    if (place.isWhole || isUnknown(place)) continue;
    const { comparedWith, isScalarSeen, fields } = place;
    if (comparedWith && !isScalarSeen && [...comparedWith].every(isUnknown)) found.add(place);
    for (const field of fields.values()) places.push(field);
  }
  return found;
}

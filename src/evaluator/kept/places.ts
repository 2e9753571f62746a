import type { KeyPath } from "../../rego/key-path.ts";

/** What can be seen of a place in the input. Whether it is there, its type and a boolean's value always can. */
export class Place {
  readonly path: KeyPath;
  readonly fields = new Map<string, Place>();
  /** All of its value, as by a loop or a built-in. */
  isWhole = false;
  /** Whether it is there, its type, or whether it is false. */
  isTested = false;
  /** Its value, if that is a scalar. */
  isScalarSeen = false;
  /** Set if it is compared with other places, bare or joined into longer text, and then with which. */
  comparedWith: Set<Place> | undefined;
  /** Whether one of those comparisons is `startswith`. */
  isPrefix = false;

  constructor(path: KeyPath) {
    this.path = path;
  }

  get isSeen(): boolean {
    return (
      this.isWhole || this.isScalarSeen || this.isTested || this.comparedWith !== undefined || this.fields.size > 0
    );
  }

  field(name: string): Place {
    const place = this.fields.get(name) ?? new Place([...this.path, name]);
    this.fields.set(name, place);
    return place;
  }
}

/** What a slot holds: a place, a part of one, an array literal with places in it, or such an array joined into text. */
export type Origin =
  | { readonly kind: "place" | "part"; readonly place: Place }
  | { readonly kind: "list" | "text"; readonly places: readonly Place[] };

export function seeCompared(origin: Origin | undefined, other: Origin | undefined, constant: unknown): void {
  if (typeof constant === "boolean") seeTested(origin);
  else if (other !== undefined && "place" in other) {
    for (const place of placesIn(origin))
      place.comparedWith = (place.comparedWith ?? new Set<Place>()).add(other.place);
  } else if (origin?.kind === "place" && constant !== undefined && typeof constant !== "object") {
    origin.place.isScalarSeen = true;
  } else seeWhole(origin);
}

/** The places whose text would be copied from `origin` as it is. */
export function placesIn(origin: Origin | undefined): readonly Place[] {
  if (origin?.kind === "place") return [origin.place];
  return origin?.kind === "text" ? origin.places : (seeWhole(origin) ?? []);
}

export function seeTested(origin: Origin | undefined): void {
  if (origin?.kind === "place") origin.place.isTested = true;
  else if (origin?.kind !== "text") seeWhole(origin);
}

export function seeWhole(origin: Origin | undefined): undefined {
  if (origin === undefined) return;
  for (const place of "place" in origin ? [origin.place] : origin.places) place.isWhole = true;
}

export function partOf(collection: Origin | undefined): Origin | undefined {
  seeWhole(collection);
  return collection && "place" in collection ? { kind: "part", place: collection.place } : undefined;
}

export function placeOnly(origin: Origin | undefined): Origin | undefined {
  return origin && "place" in origin ? origin : seeWhole(origin);
}

/** Calls are memoised by their arguments, which shows whether two scalars are equal. */
export function argument(origin: Origin | undefined): Origin | undefined {
  if (origin?.kind === "place") origin.place.isScalarSeen = true;
  return placeOnly(origin);
}

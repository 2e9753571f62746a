import { type KeyPath, overlaps } from "../../rego/key-path.ts";
import { isPlainObject, lookup, type Value } from "../../rego/value.ts";
import { closestName } from "./closest-name.ts";

/** The search for a misplaced field looks at this many objects, the outermost first. */
const maxSearched = 2000;
const maxCompared = 2000;

export interface NearMiss {
  readonly path: KeyPath;
  /** Otherwise the name is spelt the same, and lies elsewhere. */
  readonly isMisspelt: boolean;
}

/**
 * What a read may have meant. For `a.b.c` where `a` has no `b`, that is a field of `a` that is spelt nearly as `b`, or
 * else a `b.c` or a `c` in some other place.
 * @param parent The keys that were found.
 * @param missing The key that was not, and those after it.
 * @param isHidden Whether an object's keys must not be shown.
 */
export function nearMiss(
  root: Value | undefined,
  parent: KeyPath,
  missing: KeyPath,
  isHidden: (value: Value) => boolean = () => false,
): NearMiss | undefined {
  const keysOf = (value: Value | undefined): string[] =>
    isPlainObject(value) && !isHidden(value) ? Object.keys(value).slice(0, maxCompared) : [];
  const [name = "", ...rest] = missing;
  const siblings = parent.some((_, at) => keysOf(partAt(root, parent.slice(0, at))).length === 0)
    ? []
    : keysOf(partAt(root, parent));
  // Any two short names are close.
  const spelt = closestName(
    name,
    siblings.filter((key) => Math.min(key.length, name.length) > 2 && key[0]?.toLowerCase() === name[0]?.toLowerCase()),
  );
  if (spelt !== undefined) return { path: [...parent, spelt, ...rest], isMisspelt: true };

  const objects: { path: KeyPath; value: Value | undefined }[] = [{ path: [], value: root }];
  for (const { path, value } of objects) {
    for (const key of keysOf(value)) {
      const inner = lookup(value, key);
      if (objects.length < maxSearched && keysOf(inner).length > 0)
        objects.push({ path: [...path, key], value: inner });
    }
  }
  // Another user's field of the same name is no near miss, so only objects above or below the read are tried.
  const isInLine = (path: KeyPath): boolean => overlaps(path, parent);
  for (let skipped = 0; skipped < missing.length; skipped++) {
    const ending = missing.slice(skipped);
    const isHere = ({ path, value }: (typeof objects)[number]): boolean =>
      (isInLine(path) || path.at(-1) === parent.at(-1)) &&
      keysOf(value).length > 0 &&
      partAt(value, ending) !== undefined;
    const found = objects.find(isHere);
    if (found) return { path: [...found.path, ...ending], isMisspelt: false };
  }
  return undefined;
}

function partAt(root: Value | undefined, path: KeyPath): Value | undefined {
  return path.reduce<Value | undefined>((parent, key) => lookup(parent, key), root);
}

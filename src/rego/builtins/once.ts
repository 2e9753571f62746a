import type { PlainObject } from "../value.ts";
import type { BuiltinContext } from "./builtin.ts";

/** What has been worked out about large collections. It lasts for one evaluation, since data changes in place. */
export class PerEvaluation<Fact> {
  readonly #facts = new WeakMap<BuiltinContext, WeakMap<object, Fact>>();

  get(context: BuiltinContext, collection: object): Fact | undefined {
    return this.#facts.get(context)?.get(collection);
  }

  set(context: BuiltinContext, collection: object, fact: Fact): void {
    this.#facts.set(context, (this.#facts.get(context) ?? new WeakMap()).set(collection, fact));
  }
}

/** A smaller collection is quicker to read again than to remember. */
export const minRememberedSize = 32;

const names = new PerEvaluation<readonly string[]>();

/** An object's keys, in any order. A loop that asks `count(users)` on each turn lists them once. */
export function fieldNames(context: BuiltinContext, object: PlainObject): readonly string[] {
  let found = names.get(context, object);
  if (found === undefined) {
    found = Object.keys(object);
    context.spend(2 * found.length);
    if (found.length >= minRememberedSize) names.set(context, object, found);
  }
  return found;
}

/** The keys of large objects in one revision of the data. The next may change those objects in place. */
export type KeyLists = WeakMap<object, readonly string[]>;

/** Has `fieldNames` take the keys from `lists`, for the same steps as listing them. */
export function recallFieldNames(context: BuiltinContext, object: PlainObject, lists: KeyLists): void {
  const found = lists.get(object) ?? Object.keys(object);
  if (found.length < minRememberedSize || names.get(context, object)) return;
  lists.set(object, found);
  context.spend(2 * found.length);
  names.set(context, object, found);
}

/** With what is kept for each, some 10 to 30 MB. */
const maxCachedCharacters = 1_000_000;
const maxCachedLength = 500;

/** Keeps what `parse` gives, since a scan reads the same texts for each request. It saves time only: callers pay in full. */
export function cachedParser<Parsed>(
  parse: (text: string) => Parsed | undefined,
): (text: string) => Parsed | undefined {
  const cache = new Map<string, Parsed | null>();
  let characters = 0;
  return (text) => {
    const known = cache.get(text);
    if (known !== undefined) return known ?? undefined;
    if (text.length > maxCachedLength) return parse(text);
    if (characters > maxCachedCharacters) {
      cache.clear();
      characters = 0;
    }
    // A copy, since a slice would hold on to all of the text that it was cut from.
    const own: string = JSON.parse(JSON.stringify(text));
    const parsed = parse(own);
    cache.set(own, parsed ?? null);
    characters += 16 + text.length;
    return parsed;
  };
}

import { type KeyPath, overlaps } from "../../rego/key-path.ts";
import { entriesOf, isPlainObject, lookup, type Value } from "../../rego/value.ts";
import { countUses, Node } from "../../residual/node.ts";
import { takesKey } from "../terms/builtins/keys.ts";
import type { Held } from "../terms/graph.ts";

export const masked = "<masked>";

/** A `secret` is under `secretData` or in `runtimeEnv`. A `key` is masked even where the caller sent it. */
type Kind = "key" | "secret";

const credential = /eyJ[\w-]{6,}\.[\w-]*\.|PRIVATE KEY-----|^(?:bearer|basic) \S/i;
const stringLiteral = /"(?:[^"\\\n]|\\.)*(?:"|\\?…$)|`[^`]*(?:`|…$)/g;

/** Anything shorter would be found inside ordinary text. */
const minEmbeddedLength = 8;

/** The fields of a built-in's last argument that hold keys. Empty if all of it does, and undefined if none. */
export function keyFieldsOf(builtin: string): readonly string[] | undefined {
  if (builtin === "http.send") return ["headers", "tls_client_key"];
  if (builtin === "io.jwt.decode_verify") return ["secret", "cert"];
  return takesKey(builtin) ? [] : undefined;
}

/** The values that an explanation must not show. What is taken out of one, or computed from one, joins them. */
export class Masks {
  readonly #secretPaths: readonly KeyPath[];
  /** Scalars by value, and collections by identity. */
  readonly #hidden = new Map<Held, Kind>();
  readonly #keyTexts = new Set<string>();
  /** What each collection was found to hold. */
  readonly #searched = new WeakMap<object, Kind | undefined>();

  constructor(data: Value | undefined, secretPaths: readonly KeyPath[]) {
    this.#secretPaths = secretPaths;
    for (const path of secretPaths) this.#hide(valueAt(data, path), "secret");
  }

  hideKey(value: Held): void {
    this.#hide(value, "key");
  }

  /** @param isGiven It is a part of the caller's input, and being equal to a secret does not make it one. */
  hides(value: Held, isGiven = false): boolean {
    const kind = this.#hidden.get(value);
    if (kind === "key" || (kind === "secret" && !isGiven)) return true;
    if (typeof value !== "string") return false;
    for (const key of this.#keyTexts) if (key.length >= minEmbeddedLength && value.includes(key)) return true;
    return credential.test(value);
  }

  /** Whether a secret path lies at, above or below a rule. */
  isSecretRule(path: readonly string[]): boolean {
    return this.#pathsInside(path).length > 0;
  }

  noteRule(path: readonly string[], value: Held): void {
    for (const inside of this.#pathsInside(path))
      this.#hide(value instanceof Node ? value : valueAt(value, inside), "secret");
  }

  noteParts(collection: Held, parts: readonly Held[]): void {
    const kind = collection instanceof Node ? this.#kindIn(collection) : this.#hidden.get(collection);
    if (kind === undefined || (collection instanceof Node && collection.op === "put")) return;
    for (const part of parts) this.#hide(part, kind);
  }

  noteBuiltin(name: string, args: readonly Held[], result: Held): void {
    const fields = keyFieldsOf(name);
    const last = args.at(-1);
    if (fields && !(last instanceof Node)) {
      for (const key of fields.length === 0 ? [last] : fields.map((field) => lookup(last, field))) this.#hideAll(key);
    }
    if (name === "opa.runtime") this.#hide(result, "secret");
    else if (name === "http.send") this.hideKey(result instanceof Node ? undefined : lookup(result, "headers"));
    // What a JWT claims tells nothing of the key that it was checked with.
    else if (!name.startsWith("io.jwt.decode")) {
      const kinds = args.map((arg) => this.#kindIn(arg));
      if (kinds.some(Boolean)) this.#hide(result, kinds.includes("key") ? "key" : "secret");
    }
  }

  /** Rego as it was written, without the keys in it. It may end in the middle of one. */
  source(text: string, hidesEveryLiteral: boolean): string {
    const shown = text.replace(stringLiteral, (literal) => {
      const isCut = literal.endsWith("…");
      const written = literal.slice(1, -1);
      const value = literal.startsWith("`") ? written : unescaped(written);
      const isKey = this.hides(value, true) || (isCut && [...this.#keyTexts].some((key) => key.startsWith(value)));
      return isKey || hidesEveryLiteral ? masked : literal;
    });
    return hidesEveryLiteral ? shown.replace(/\b\d[\w.]*/g, masked) : shown;
  }

  #pathsInside(rulePath: readonly string[]): KeyPath[] {
    return this.#secretPaths.filter((path) => overlaps(path, rulePath)).map((path) => path.slice(rulePath.length));
  }

  /** A secret may decide a condition, so a boolean is not one. */
  #hide(value: Held, kind: Kind): void {
    if (value === undefined || value === null || value === "" || typeof value === "boolean") return;
    if (this.#hidden.get(value) !== "key") this.#hidden.set(value, kind);
    if (kind === "key" && typeof value === "string") this.#keyTexts.add(value);
  }

  #hideAll(value: Value | undefined): void {
    if (!this.#hidden.has(value)) for (const [, part] of entriesOf(value)) this.#hideAll(part);
    this.hideKey(value);
  }

  #kindIn(held: Held): Kind | undefined {
    const own = this.#hidden.get(held);
    if (own !== undefined || typeof held !== "object" || held === null) return own;
    if (!this.#searched.has(held)) {
      const parts =
        held instanceof Node
          ? [...countUses([held]).keys()].map(({ value }) => value)
          : isPlainObject(held)
            ? Object.entries(held).flat()
            : entriesOf(held).flatMap(([key, value]) => (Array.isArray(held) ? [value] : [key, value]));
      const kinds = new Set(parts.map((part) => this.#kindIn(part)));
      this.#searched.set(held, kinds.has("key") ? "key" : kinds.has("secret") ? "secret" : undefined);
    }
    return this.#searched.get(held);
  }
}

/** A path into an array stands for the whole array. */
export function valueAt(root: Value | undefined, path: readonly Value[]): Value | undefined {
  return path.reduce((parent: Value | undefined, key) => (isPlainObject(parent) ? lookup(parent, key) : parent), root);
}

/** The text of a quoted string, up to an escape that was cut in two. */
function unescaped(written: string): string {
  try {
    return JSON.parse(`"${written}"`);
  } catch {
    return written.slice(0, Math.max(0, written.indexOf("\\")));
  }
}

import type { KeyLists } from "../../../rego/builtins/once.ts";
import type { KeyPath } from "../../../rego/key-path.ts";
import { isArray, isPlainObject, type PlainObject, type Value } from "../../../rego/value.ts";
import { isCondition, type Node } from "../../../residual/node.ts";
import { pathText } from "../../../residual/text.ts";
import { isListTest } from "../implication.ts";

/** What a token shows beyond the values that let its holder in. */
interface Shown {
  /** Arrays and objects that it holds as they are. */
  readonly collections: Set<Value>;
  /** The keys of its tables, and the strings that it lists in order to deny. */
  readonly names: Set<Value>;
}

/** A few excluded folders, such as an embargo, are what a policy means to show. */
const minPrefixes = 10;

/** The search for a collection's name looks at this many collections, the outermost first. */
const maxSearched = 2000;

const maxWarnings = 5;

/** A warning for each collection in `data` or `input` that the token's condition still shows, whole or for the most part. */
export function keptCollections(
  condition: Node,
  nodes: readonly Node[],
  documents: { data: Value | undefined; input: Value },
  keyLists?: KeyLists,
): string[] {
  if (!mayShowCollections(nodes)) return [];
  const shown = shownBy(condition);
  if (shown.collections.size + shown.names.size === 0) return [];
  const warnings: string[] = [];
  const queue: { root: string; path: KeyPath; value: Value | undefined }[] = Object.entries(documents).map(
    ([root, value]) => ({ root, path: [], value }),
  );
  for (const { root, path, value } of queue) {
    if (!isArray(value) && !isPlainObject(value)) continue;
    const keys = keysOf(value, root === "data" ? keyLists : undefined);
    const isHolders = root === "input" && path[0] === "user";
    const part = shown.collections.has(value) ? "all" : isHolders ? undefined : partNamed(value, keys, shown.names);
    if (part !== undefined && keys.length > 0) {
      const name = root + pathText(path).slice("input".length);
      warnings.push(`the token holds ${part} of ${name}, and its holder can read it`);
    } else if (isPlainObject(value) && queue.length + keys.length <= maxSearched) {
      for (const key of keys) queue.push({ root, path: [...path, key], value: value[key] });
    }
  }
  return warnings.slice(0, maxWarnings);
}

/** Most tokens have no such node, and are spared the search. */
export function mayShowCollections(nodes: readonly Node[]): boolean {
  return nodes.some(mayShow);
}

function mayShow({ op, args, value }: Node): boolean {
  if (op === "const") return typeof value === "object" && value !== null;
  if (op === "not") return args[0]?.op !== "prefix" || args[0].args.length > minPrefixes;
  return op === "if" || (op === "case" && args.length > 2);
}

function shownBy(condition: Node): Shown {
  const shown: Shown = { collections: new Set(), names: new Set() };
  const prefixes = new Set<Value>();
  const allowing = new Set<Value>();
  const seen = { allowing: new Set<Node>(), other: new Set<Node>() };
  /** @param allows Whether the node's being true can only allow; undefined inside a term, where that is not known. */
  const visit = (node: Node, allows: boolean | undefined): void => {
    const { op, args, value } = node;
    if (op === "const") {
      if (isArray(value) || isPlainObject(value)) shown.collections.add(value);
      return;
    }
    const visited = allows ? seen.allowing : seen.other;
    if (visited.has(node)) return;
    visited.add(node);
    const listed = allows ? allowing : op === "prefix" ? prefixes : shown.names;
    if (isListTest(node)) for (let at = 1; at < args.length; at++) listed.add(node.arg(at).value);
    for (const arg of args) {
      if (op !== "==" && arg.op === "const" && isPlainObject(arg.value))
        for (const key of keysOf(arg.value)) shown.names.add(key);
      const inherited = op === "not" && allows !== undefined ? !allows : allows;
      visit(arg, ["and", "or", "not", "some"].includes(op) && isCondition(arg) ? inherited : undefined);
    }
  };
  visit(condition, true);
  if (prefixes.size >= minPrefixes) for (const prefix of prefixes) shown.names.add(prefix);
  for (const name of shown.names) if (typeof name !== "string" || allowing.has(name)) shown.names.delete(name);
  return shown;
}

/** How much of a collection is named, by its keys, elements or records' fields, if that is at least half. */
function partNamed(
  collection: PlainObject | readonly Value[],
  keys: readonly string[],
  names: ReadonlySet<Value>,
): string | undefined {
  if (keys.length < 2 || keys.length > 2 * names.size) return undefined;
  const byKey = isArray(collection) ? 0 : keys.filter((key) => names.has(key)).length;
  const fieldsOf = (entry: Value): Value[] => (isPlainObject(entry) ? Object.values(entry) : [entry]);
  const byValue = new Set(Object.values(collection).map((entry) => fieldsOf(entry).find((field) => names.has(field))));
  byValue.delete(undefined);
  const count = Math.max(byKey, byValue.size > 1 ? byValue.size : 0);
  if (2 * count < keys.length) return undefined;
  return count === keys.length ? "every entry" : `${count} of the ${keys.length} entries`;
}

function keysOf(collection: PlainObject | readonly Value[], keyLists?: KeyLists): readonly string[] {
  const keys = keyLists?.get(collection) ?? Object.keys(collection);
  if (keys.length > maxSearched) keyLists?.set(collection, keys);
  return keys;
}

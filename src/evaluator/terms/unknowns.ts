import { ProvisoError } from "../../errors.ts";
import { type KeyPath, overlaps, parsePath } from "../../rego/key-path.ts";
import { isPlainObject, lookup, type Value } from "../../rego/value.ts";
import type { Node } from "../../residual/node.ts";
import { pathText } from "../../residual/text.ts";
import { isUnderData } from "../data-unknowns.ts";
import { alternativesOf, choice, when } from "./choice.ts";
import { put } from "./collections.ts";
import { defined } from "./comparison.ts";
import { type Graph, type Held, INPUT, UNDEFINED, unlift } from "./graph.ts";
import { groupBy } from "./logic.ts";
import { get } from "./lookup.ts";

const maxUnknowns = 100;

/** The unknowns that are parts of `input`. */
export function parseUnknowns(unknowns: readonly string[]): KeyPath[] {
  if (unknowns.length > maxUnknowns) {
    throw new ProvisoError(
      "invalid_request",
      `there are ${unknowns.length} unknowns, over the limit of ${maxUnknowns}`,
    );
  }
  return unknowns.filter((text) => !isUnderData(text)).map((text) => parsePath(text, "input"));
}

/** `input`, or with `root` `data`, with a reference in place of each unknown. A value given at an unknown is ignored. */
export function inputWithUnknowns(
  graph: Graph,
  input: Value | undefined,
  unknowns: readonly KeyPath[],
  root: Node = INPUT,
): Node {
  if (unknowns.length === 0) return graph.constant(input);
  const build = (known: Value | undefined, paths: readonly KeyPath[], reference: Node, at: KeyPath): Node => {
    if (paths.some((path) => path.length === at.length)) return reference;
    if (known !== undefined && !isPlainObject(known)) {
      throw new ProvisoError(
        "invalid_request",
        `${pathText(at, root === INPUT ? "input" : "data")} is not an object, so a field of it cannot be unknown`,
      );
    }
    let object = graph.constant(known ?? {});
    for (const [key, group] of groupBy(paths, (path) => path[at.length] ?? "")) {
      object = put(
        graph,
        object,
        key,
        build(lookup(known, key), group, get(graph, reference, graph.constant(key)), [...at, key]),
      );
    }
    // An object that would hold only unknowns is there if the completed input has it.
    return known === undefined ? when(graph, defined(graph, reference), object) : object;
  };
  return build(input, unknowns, root, []);
}

/** `data` with what lies at each of `paths` marked as secret. */
export function dataWithSecrets(graph: Graph, data: Value | undefined, paths: readonly KeyPath[], depth = 0): Node {
  if (data === undefined) return UNDEFINED;
  if (paths.length === 0) return graph.constant(data);
  // A path into an array makes the whole array secret.
  if (!isPlainObject(data) || paths.some((path) => path.length === depth)) return graph.secret(data);
  let object = graph.constant(data);
  for (const [key, group] of groupBy(paths, (path) => path[depth] ?? "")) {
    const inner = dataWithSecrets(graph, lookup(data, key), group, depth + 1);
    if (inner.op !== "const" && inner !== UNDEFINED) object = put(graph, object, key, inner);
  }
  return object;
}

/**
 * The value of the rule at `rulePath` under `data`, with the secrets marked in each known value that it can take. A
 * boolean is left as it is, since a secret may decide conditions.
 */
export function ruleWithSecrets(graph: Graph, rulePath: KeyPath, value: Held): Held {
  const paths = graph.secretPaths.filter((path) => overlaps(path, rulePath)).map((path) => path.slice(rulePath.length));
  if (paths.length === 0) return value;
  const mark = (term: Node): Node =>
    term.op === "const" && typeof term.value !== "boolean" ? dataWithSecrets(graph, term.value, paths) : term;
  const node = graph.lift(value);
  if (node.op !== "case") return unlift(mark(node));
  return unlift(
    choice(
      graph,
      alternativesOf(node).map(({ guard, term }) => ({ guard, term: mark(term) })),
    ),
  );
}

import { dataFolders } from "../../evaluator/explain/hints.ts";
import { nearMiss } from "../../evaluator/explain/near-miss.ts";
import { constantPrefix } from "../../evaluator/tree/documents.ts";
import type { Source, Tree } from "../../evaluator/tree/tree.ts";
import { expressionsIn, operandsOf, positionOf, rulesOf, termsIn } from "../../evaluator/tree/walk.ts";
import type { JsonObject } from "../../rego/json.ts";
import { type KeyPath, overlaps } from "../../rego/key-path.ts";
import { isPlainObject, lookup, type Value } from "../../rego/value.ts";
import { pathText } from "../../residual/text.ts";

/** A reference, as far as its keys are constants. */
export interface Read {
  readonly path: KeyPath;
  readonly source: Source;
}

const maxNamed = 3;

export function readsOf(tree: Tree, root: "input" | "data"): Read[] {
  return rulesOf(tree)
    .flatMap((rule) => expressionsIn(rule.body))
    .flatMap((expression) =>
      termsIn(operandsOf(expression)).flatMap((term) =>
        term.kind === "ref" && term.head === root
          ? [{ path: constantPrefix(term.path).map(String), source: expression.source }]
          : [],
      ),
    );
}

/**
 * The reads of data that is not there. By itself that is only a note, since the data may be written to the running
 * service. It is a finding beside data that nothing reads, or a rule of nearly that name.
 */
export function missingData(tree: Tree, data: JsonObject): { findings: string[]; notes: string[] } {
  const reads = readsOf(tree, "data");
  const rulePaths = rulesOf(tree).map((rule) => constantPrefix(rule.path).map(String));
  const supplied = [...rulePaths, ...replacedPaths(tree)];
  const unread = unreadIn(data, [], reads).filter(([first]) => first !== "system");
  const [findings, notes] = [new Set<string>(), new Set<string>()];
  for (const { path, source } of reads) {
    const depth = depthFound(data, path);
    if (depth === undefined || supplied.some((other) => overlaps(path, other))) continue;
    const what = `${positionOf(source)}: ${pathText(path, "data")} is read, but it is not there`;
    const near = nearMiss(data, path.slice(0, depth), path.slice(depth));
    const meant = near && unread.some((other) => overlaps(near.path, other)) ? near : undefined;
    const rule = misspeltRule(rulePaths, path);
    // Inside data that is there, a field may be optional, and what lies unread far from it has nothing to do with it.
    const beside = unread.filter((other) => depth === 0 || overlaps(other.slice(0, -1), path.slice(0, depth)));
    if (meant?.isMisspelt) findings.add(`${what}, and nothing reads ${pathText(meant.path, "data")}: is that meant?`);
    else if (meant) findings.add(`${what}, and nothing reads ${pathText(meant.path, "data")}. ${dataFolders}`);
    else if (rule) findings.add(`${what}: did you mean the rule ${pathText(rule, "data")}?`);
    else if (beside.length > 0) findings.add(`${what}, and nothing reads ${listOf(beside)}. ${dataFolders}`);
    else notes.add(`${what}. It is undefined unless it is written as live data`);
  }
  return { findings: [...findings], notes: [...notes] };
}

/** How many keys of an absent path are there. Undefined if all are, or if it leads into an array. */
function depthFound(data: JsonObject, path: KeyPath): number | undefined {
  let value: Value | undefined = data;
  for (const [depth, key] of path.entries()) {
    if (Array.isArray(value)) return undefined;
    value = lookup(value, key);
    if (value === undefined) return depth;
  }
  return undefined;
}

/** The outermost parts of `value`, which lies at `path`, that no reference leads into. */
function unreadIn(value: Value, path: KeyPath, reads: readonly Read[]): KeyPath[] {
  const into = reads.filter((read) => overlaps(read.path, path));
  if (into.length === 0) return [path];
  if (!isPlainObject(value) || into.some((read) => read.path.length <= path.length)) return [];
  return Object.entries(value).flatMap(([key, inner]) => unreadIn(inner, [...path, key], into));
}

function replacedPaths(tree: Tree): KeyPath[] {
  const modifiers = rulesOf(tree).flatMap((rule) => expressionsIn(rule.body).flatMap((one) => one.with ?? []));
  return modifiers.flatMap((one) => (one.kind === "data" ? [one.path] : []));
}

function misspeltRule(rulePaths: readonly KeyPath[], path: KeyPath): KeyPath | undefined {
  const parent = path.slice(0, -1);
  const siblings = rulePaths.filter((other) => other.length === path.length && overlaps(parent, other));
  const names = Object.fromEntries(siblings.map((other) => [other.at(-1) ?? "", true]));
  const near = nearMiss(names, [], path.slice(-1));
  return near && [...parent, ...near.path];
}

function listOf(paths: readonly KeyPath[]): string {
  const names = paths.slice(0, maxNamed).map((path) => pathText(path, "data"));
  return names.join(", ") + (paths.length > maxNamed ? ` or ${paths.length - maxNamed} more` : "");
}

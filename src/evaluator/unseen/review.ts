import { ProvisoError } from "../../errors.ts";
import { isNumber } from "../../rego/number.ts";
import { countUses, inputPath, type Node } from "../../residual/node.ts";
import { pathText } from "../../residual/text.ts";
import type { Graph } from "../terms/graph.ts";
import { typeOf } from "../terms/types.ts";
import type { Finding, Unseen } from "./polarity.ts";

/** A warning that is not yet placed in the policy. */
export interface Remark {
  readonly node: Node;
  readonly text: string;
}

const maxWarnings = 20;

const onNumbers: ReadonlySet<string> = new Set(["lt", "lte", "gt", "gte", "plus", "minus", "mul", "div", "rem"]);

/** What is exact, but unlikely to be meant: text used as a number or an array. */
export function remarksOn(graph: Graph, nodes: readonly Node[]): Remark[] {
  const remarks: Remark[] = [];
  const isText = (term: Node): boolean => term.op !== "const" && typeOf(graph, term) === "string";
  const noteText = (node: Node, term: Node): void => {
    const path = inputPath(term);
    const name = path === undefined ? "a part of the request" : pathText(path);
    const text = `${name} is text, and is used as a number. Text never equals a number, and is greater than any: use to_number`;
    remarks.push({ node, text });
  };
  for (const test of graph.mismatches) {
    const term = test.args.find(isText);
    if (term && test.args.some((arg) => typeOf(graph, arg) === "number")) noteText(test, term);
  }
  for (const node of nodes) {
    const term = node.op === "in" || onNumbers.has(node.name) ? node.args.find(isText) : undefined;
    if (term && node.args.some((arg) => isNumber(arg.value) || typeOf(graph, arg) === "number")) noteText(node, term);
    const collection = collectionOf(node);
    const path = collection && isText(collection) ? inputPath(collection) : undefined;
    if (path) remarks.push({ node, text: stringAsArray(pathText(path)) });
  }
  return remarks;
}

/** Which argument of these built-ins is a collection. */
export const collectionArguments: ReadonlyMap<string, number> = new Map([
  ...["array.slice", "array.concat", "array.reverse"].map((name) => [name, 0] as const),
  ["concat", 1],
  ["internal.member_2", 1],
  ["internal.member_3", 2],
]);

function collectionOf({ op, name, args }: Node): Node | undefined {
  return args[op === "get" || op === "some" || op === "for" ? 0 : (collectionArguments.get(name) ?? -1)];
}

export function stringAsArray(name: string): string {
  const help = name.endsWith("path") ? `. For its segments, write split(trim_prefix(${name}, "/"), "/")` : "";
  return `${name} is a string, and is used as an array or an object${help}`;
}

/**
 * The warnings for a token, each beginning with `file:line`.
 * @param allowsNothing Nothing is then refused, since absence has allowed nothing.
 * @throws `not_expressible` for the first finding that could allow.
 */
export function warningsOf(findings: readonly Finding[], remarks: readonly Remark[], allowsNothing: boolean): string[] {
  const warnings = new Set<string>();
  for (const { unseen, use, couldAllow } of findings) {
    const position = positionOf(use);
    const allows = couldAllow && !allowsNothing;
    if (allows && !unseen.isOptional) throw refusalOf(unseen, position);
    if (allows) warnings.add(placed(position, `${unseen.what}, and its absence can allow`));
    else if (!unseen.isOptional) warnings.add(placed(position, `${unseen.what}. That can only deny; ${unseen.help}`));
  }
  for (const { node, text } of remarks) warnings.add(placed(positionOf(node), text));
  return [...warnings].slice(0, maxWarnings);
}

export function refusalOf({ what, help }: Unseen, position: string | undefined): ProvisoError {
  const message = placed(position, `${what}. That could allow what the policy means to deny`);
  return new ProvisoError("not_expressible", message, { details: { position }, help });
}

/** Where the policy made `node`, or else the last part of it that has a place. */
export function positionOf(node: Node): string | undefined {
  return [...countUses([node]).keys()].findLast((one) => one.position !== undefined)?.position;
}

export function placed(position: string | undefined, text: string): string {
  return position === undefined ? text : `${position}: ${text}`;
}

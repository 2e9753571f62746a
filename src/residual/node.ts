import { ProvisoError } from "../errors.ts";
import type { Value } from "../rego/value.ts";

/**
 * A term has a value or is undefined. docs/residuals.md defines each; the comments here give `args`.
 * Those marked strict are undefined whenever an argument is.
 */
export type TermOp =
  | "const" // none: the value is `value`
  | "input" // none
  | "key" // none: the current key of the loop numbered `loop`
  | "item" // none: its current element
  | "get" // collection, key; strict
  | "call" // the arguments of the built-in `name`; strict
  | "case" // condition, term, condition, term, ...
  | "tuple" // the elements of an array; strict
  | "array" // generators
  | "set" // generators
  | "object" // generators
  | "put" // object, key, value
  | "asKey" // key; strict
  | "asIndex" // key; strict
  | "sealed" // a `case` that the partial evaluator keeps in one piece. It is encoded as that `case`
  | "secret"; // none: `value` came from secret data. It is never encoded

/** A condition is always true or false. Any term may stand in a condition's place, and holds if it is `true`. */
export type ConditionOp =
  | "and" // conditions
  | "or" // conditions
  | "not" // condition
  | "defined" // term
  | "==" // term, term
  | "!=" // term, term
  | "in" // term, scalar constants
  | "prefix" // term, string constants
  | "some" // collection, condition; opens the loop numbered `loop`
  | "clash"; // the generators of an object

/** A generator fills a collection. Any term is one too: it yields its value, if it has one. */
export type GeneratorOp =
  | "if" // condition, generators
  | "for" // collection, generators; opens the loop numbered `loop`
  | "entry" // keys, value
  | "member"; // keys, value

export type Op = TermOp | ConditionOp | GeneratorOp;

/** How deep a residual may nest, counted through shared nodes. */
export const maxDepth = 400;

/** How many nodes a residual may have, as written. */
export const maxNodes = 200_000;

/** The built-in that stands for `data`, where parts of that are unknown. Only `resolveDecision` has it. */
export const dataCall = "internal.data";

const noLoops: readonly number[] = [];

/** One node of a residual. All kinds have one shape, so that walks are generic and property reads stay monomorphic. */
export class Node {
  readonly op: Op;
  readonly args: readonly Node[];
  readonly value: Value;
  /** The built-in of a `call`. */
  readonly name: string;
  /** The loop that this node opens or reads. */
  readonly loop: number;
  /** The loops that it reads and does not itself open. */
  readonly free: readonly number[];
  readonly depth: number;
  /** Set by the partial evaluator, for hashing. */
  id = 0;
  /** Set by the partial evaluator: a bit for each term that a condition tests. A term has its own bit. */
  subjects = -1;
  /** Set by the partial evaluator: `subjects`, and the bits of the terms that those are made from. */
  reach = -1;
  /** Scratch space for the partial evaluator to count in, which is quicker than a `Map`. */
  tally = 0;
  /** Set by the partial evaluator: where in the policy it was made, as `file:line`. */
  position: string | undefined = undefined;

  constructor(op: Op, args: readonly Node[], value: Value = null, name = "", loop = 0) {
    this.op = op;
    this.args = args;
    this.value = value;
    this.name = name;
    this.loop = loop;
    let depth = 0;
    let free = op === "key" || op === "item" ? [loop] : noLoops;
    for (let index = 0; index < args.length; index++) {
      const arg = args[index] ?? this;
      if (arg.depth > depth) depth = arg.depth;
      if (arg.free === noLoops) continue;
      for (const read of arg.free) {
        if (!free.includes(read) && !(read === loop && index > 0 && opensLoop(this))) free = [...free, read];
      }
    }
    this.free = free;
    this.depth = depth + 1;
    if (depth >= maxDepth) throw new ProvisoError("residual_too_large", `the residual nests over ${maxDepth} deep`);
  }

  /** An argument that this kind of node always has. */
  arg(index: number): Node {
    const arg = this.args[index];
    if (arg === undefined) throw new ProvisoError("internal", `${this.op} has no argument ${index}`);
    return arg;
  }
}

/** What is left of a rule. If `conflict` holds the answer is a conflict; otherwise it is `value`. */
export interface Residual {
  readonly value: Node;
  readonly conflict: Node;
}

export function isCondition({ op }: Node): boolean {
  switch (op) {
    case "and":
    case "or":
    case "not":
    case "defined":
    case "==":
    case "!=":
    case "in":
    case "prefix":
    case "some":
    case "clash":
      return true;
    default:
      return false;
  }
}

export function opensLoop(node: Node): boolean {
  return node.op === "some" || node.op === "for";
}

/** Every node under `roots`, each after its arguments, with the number of places that use it. */
export function countUses(roots: readonly Node[]): Map<Node, number> {
  const uses = new Map<Node, number>();
  const visit = (node: Node): void => {
    const count = uses.get(node);
    if (count === undefined) for (const arg of node.args) visit(arg);
    uses.set(node, (count ?? 0) + 1);
  };
  for (const root of roots) visit(root);
  return uses;
}

/** The counts of `countUses` by `id`, for the partial evaluator's nodes. It takes a third of the time. */
export function countUsesById({ value, conflict }: Residual): number[] {
  const uses: number[] = new Array(Math.max(value.id, conflict.id) + 1).fill(0);
  const visit = (node: Node): void => {
    const count = uses[node.id] ?? 0;
    uses[node.id] = count + 1;
    if (count === 0) for (const arg of node.args) visit(arg);
  };
  visit(value);
  visit(conflict);
  return uses;
}

/** `["req", "path"]` for `input.req.path`; undefined for a node that is not such a reference. */
export function inputPath(node: Node): string[] | undefined {
  if (node.op !== "get") return node.op === "input" ? [] : undefined;
  const { op, value } = node.arg(1);
  if (op !== "const" || typeof value !== "string") return undefined;
  const path = inputPath(node.arg(0));
  path?.push(value);
  return path;
}

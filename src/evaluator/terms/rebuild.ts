import { isCondition, type Node, opensLoop } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { callBuiltin } from "./calls.ts";
import { alternativesOf, choice, isBranching, madeExclusive, memberOf, overlapGroups } from "./choice.ts";
import { clash, collection, guarded, looped, put, tuple } from "./collections.ts";
import { defined, differs, equals } from "./comparison.ts";
import { areSame, FALSE, type Graph, INPUT, isKnown, TRUE, UNDEFINED } from "./graph.ts";
import { and, not, oneOf, or, some } from "./logic.ts";
import { asStoredKey, get } from "./lookup.ts";
import { sealed } from "./sealed.ts";

/**
 * Copies a condition that this evaluator encoded, and that was decoded again, into `graph`. The term builders can then
 * work on it. Nothing is simplified here.
 */
export function rebuildCondition(graph: Graph, root: Node): Node {
  const copies = new Map<Node, Node>();
  const loops = new Map<number, number>();

  function term(node: Node): Node {
    const result = copies.get(node) ?? copy(node);
    copies.set(node, result);
    return result;
  }

  /** The encoder writes `x == true` as `x`. */
  function condition(node: Node): Node {
    if (node.op === "const") return node.value === true ? TRUE : FALSE;
    return isCondition(node) ? term(node) : graph.node("==", [term(node), TRUE]);
  }

  function copy(node: Node): Node {
    if (node.op === "const") return graph.constant(node.value);
    if (node.op === "input") return INPUT;
    if (node.op === "case" && node.args.length === 0) return UNDEFINED;
    const args = node.args.map((arg, index) => (takesCondition(node, index) ? condition(arg) : term(arg)));
    // The provers need the members of `in` sorted by this graph's ids.
    if (node.op === "in") return oneOf(graph, term(node.arg(0)), args.slice(1));
    if (!opensLoop(node) && node.op !== "key" && node.op !== "item") return graph.node(node.op, args, node.name);
    const loop = loops.get(node.loop) ?? graph.newLoop();
    loops.set(node.loop, loop);
    return graph.node(node.op, args, node.name, loop);
  }

  return condition(root);
}

function takesCondition({ op }: Node, index: number): boolean {
  if (op === "and" || op === "or" || op === "not") return true;
  return (op === "case" && index % 2 === 0) || (op === "if" && index === 0) || (op === "some" && index === 1);
}

/** `node` over new arguments, simplified afresh. */
export function withArgs(graph: Graph, node: Node, args: readonly Node[]): Node {
  const { 0: a = UNDEFINED, 1: b = UNDEFINED, 2: c = UNDEFINED } = args;
  switch (node.op) {
    case "get":
      return get(graph, a, b);
    case "call":
      return callBuiltin(graph, node.name, args, node.position);
    case "tuple":
      return tuple(graph, args);
    case "put":
      return put(graph, a, String(b.value), c);
    case "asKey":
    case "asIndex":
      return asStoredKey(graph, node.op, a);
    case "sealed":
      return sealed(graph, a);
    case "case": {
      // New guards may overlap where the old ones did not. The first that holds then stands, as it does at an edge.
      const groups = overlapGroups(alternativesOf({ args }).filter(({ guard }) => guard !== FALSE));
      return choice(
        graph,
        groups.flatMap((group) => madeExclusive(graph, group)),
      );
    }
    case "array":
    case "set":
    case "object":
      return collection(graph, node.op, spliced(args));
    case "clash":
      return clash(graph, spliced(args));
    case "if":
      return asOne(graph, guarded(graph, a, spliced(args.slice(1))));
    case "for":
      return a === UNDEFINED ? a : asOne(graph, looped(graph, node.loop, a, spliced(args.slice(1))));
    case "some":
      return a === UNDEFINED ? FALSE : some(graph, node.loop, a, b);
    case "defined":
      return defined(graph, a);
    case "and":
      return and(graph, args);
    case "or":
      return or(graph, args);
    case "not":
      return not(graph, a);
    case "==":
      return equals(graph, a, b);
    case "!=":
      return differs(graph, a, b);
    case "in":
      return memberOf(
        graph,
        a,
        args.slice(1).map((member) => member.value),
      );
    case "prefix": {
      const startsWith = (prefix: Node): Node => equals(graph, callBuiltin(graph, "startswith", [a, prefix]), TRUE);
      return isKnown(a) || isBranching(a) ? or(graph, args.slice(1).map(startsWith)) : graph.node(node.op, args);
    }
    default:
      return args.includes(UNDEFINED) ? UNDEFINED : graph.node(node.op, args);
  }
}

/** Generators as one node, which `spliced` takes apart again. */
function asOne(graph: Graph, generators: readonly Node[]): Node {
  return generators.length > 1 ? graph.node("if", [TRUE, ...generators]) : (generators[0] ?? UNDEFINED);
}

function spliced(generators: readonly Node[]): Node[] {
  return generators.flatMap((one) =>
    one === UNDEFINED ? [] : one.op === "if" && one.arg(0) === TRUE ? one.args.slice(1) : one,
  );
}

/**
 * A function that rewrites a node from its leaves up, and remembers what each part came to.
 * @param replace What a node becomes, or undefined to rebuild it over its rewritten arguments.
 */
export function rewriter(graph: Graph, replace: (node: Node, rewrite: Rewrite) => Node | undefined): Rewrite {
  const results = new Map<Node, Node>();
  const rewrite: Rewrite = (node) => {
    if (node.op === "const") return node;
    let result = results.get(node);
    if (result === undefined) {
      graph.context.spend(stepsPer.visitedNode + node.args.length);
      result = replace(node, rewrite) ?? overArgs(graph, node, node.args.map(rewrite));
      results.set(node, result);
    }
    return result;
  };
  return rewrite;
}

export type Rewrite = (node: Node) => Node;

/** `withArgs`, unless the arguments are the node's own. */
export function overArgs(graph: Graph, node: Node, args: readonly Node[]): Node {
  return areSame(args, node.args) ? node : withArgs(graph, node, args);
}

/** Whether `node` opens a loop that `term` reads. Inside it, `term` then stands for another value. */
export function rebinds(node: Node, term: Node): boolean {
  return opensLoop(node) && term.free.includes(node.loop);
}

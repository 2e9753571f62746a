import { isObject, RegoSet, type Value } from "../value.ts";
import type { Builtin, BuiltinContext, Builtins } from "./builtin.ts";
import { paidEqual, paidLookup } from "./comparison.ts";
import { checkDepth, elementsOf, paidSet } from "./cost.ts";
import { paidEntries } from "./objects.ts";

/** The neighbours of a node, or undefined for a node that the graph does not list. */
type Neighbours = (node: Value) => readonly Value[] | undefined;

function onGraph(run: (context: BuiltinContext, neighbours: Neighbours, roots: readonly Value[]) => Value): Builtin {
  return (context, graph, initial) => {
    const roots = elementsOf(initial);
    if (!isObject(graph) || roots === undefined) return undefined;
    context.spend(roots.length);
    const neighbours: Neighbours = (node) => {
      const edges = paidLookup(context, graph, node);
      const nodes = edges === undefined ? undefined : (elementsOf(edges) ?? []);
      context.spend(5 + 2 * (nodes?.length ?? 0));
      return nodes;
    };
    return run(context, neighbours, roots);
  };
}

function reachable(context: BuiltinContext, neighbours: Neighbours, roots: readonly Value[]): Value {
  const reached = new RegoSet();
  const queue = [...roots];
  for (const node of queue) {
    const next = paidLookup(context, reached, node) === undefined ? neighbours(node) : undefined;
    if (next === undefined) continue;
    reached.add(node);
    for (const neighbour of next) queue.push(neighbour);
  }
  return reached;
}

/** A path ends at a node without edges, or before one that is unlisted or already on it. A root may follow itself. */
function reachablePaths(context: BuiltinContext, neighbours: Neighbours, roots: readonly Value[]): Value {
  const paths: (readonly Value[])[] = [];
  const pending = roots.toReversed().map((node): [path: readonly Value[], node: Value] => [[], node]);
  for (let top = pending.pop(); top !== undefined; top = pending.pop()) {
    const [path, node] = top;
    context.spend(10 + 2 * path.length);
    const isLoop = path.length > 1 && path.some((visited) => paidEqual(context, visited, node));
    const next = isLoop ? undefined : neighbours(node);
    const longer = next === undefined ? path : [...path, node];
    if (longer.length > 0 && !next?.length) paths.push(longer);
    for (const neighbour of next?.toReversed() ?? []) pending.push([longer, neighbour]);
  }
  return paidSet(context, paths);
}

/** A plan calls this relation as a function, and scans the `[path, value]` pairs that it gives. */
function walk(context: BuiltinContext, root: Value): Value {
  const pairs: Value[] = [];
  const visit = (path: readonly Value[], value: Value): void => {
    checkDepth(path.length);
    context.spend(5 + path.length);
    pairs.push([path, value]);
    if (typeof value !== "object") return;
    for (const entry of paidEntries(context, value)) visit(path.toSpliced(path.length, 0, entry[0]), entry[1]);
  };
  visit([], root);
  return pairs;
}

export const graphBuiltins: Builtins = {
  "graph.reachable": onGraph(reachable),
  "graph.reachable_paths": onGraph(reachablePaths),
  walk,
};

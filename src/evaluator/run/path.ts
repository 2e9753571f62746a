import { ProvisoError } from "../../errors.ts";
import type { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { guarded, looped } from "../terms/collections.ts";
import { type Graph, TRUE } from "../terms/graph.ts";
import { and, or, some } from "../terms/logic.ts";

/** What must hold for the run to be where it is: a list of guards and loops over unknowns, the newest first. */
export interface Link {
  readonly parent: Path;
  /** The guard, or the collection of a loop. */
  readonly node: Node;
  /** The number of the loop, or 0 for a guard. */
  readonly loop: number;
  /** Whether the loop's body is still being run. */
  isOpen: boolean;
}

export type Path = Link | undefined;

/** Something that happened under a path. */
export interface Event {
  readonly path: Path;
  readonly node: Node;
}

/** A link of the path with what happened under it. A leaf has no link, and its node is an event's. */
interface Tree {
  readonly link: Link | undefined;
  readonly node: Node;
  /** Most have one child, for which a list takes less memory than an array. */
  first: Tree | undefined;
  last: Tree | undefined;
  next: Tree | undefined;
}

function newTree(link: Link | undefined, node: Node): Tree {
  return { link, node, first: undefined, last: undefined, next: undefined };
}

function addChild(parent: Tree, child: Tree): Tree {
  if (parent.last) parent.last.next = child;
  else parent.first = child;
  parent.last = child;
  return child;
}

/** Arranges events, which are in the order they happened, by the links since `base` that they share. */
function treeOf(graph: Graph, base: Path, events: readonly Event[], leaf?: Node): Tree {
  const root = newTree(base, TRUE);
  for (const { path, node } of events) addChild(treeAt(graph, root, path), newTree(undefined, leaf ?? node));
  return root;
}

function treeAt(graph: Graph, root: Tree, link: Path): Tree {
  if (link === root.link || link === undefined) return root;
  if (link.isOpen) throw new ProvisoError("not_expressible", "a loop over an unknown reads its own result");
  graph.context.spend(stepsPer.pathLink);
  const parent = treeAt(graph, root, link.parent);
  return parent.last?.link === link ? parent.last : addChild(parent, newTree(link, link.node));
}

function anyChild(graph: Graph, { first }: Tree): Node {
  if (first !== undefined && first.next === undefined) return conditionOf(graph, first);
  const conditions: Node[] = [];
  for (let child = first; child !== undefined; child = child.next) conditions.push(conditionOf(graph, child));
  return or(graph, conditions);
}

function conditionOf(graph: Graph, tree: Tree): Node {
  if (tree.link === undefined) return tree.node;
  if (tree.link.loop !== 0) return some(graph, tree.link.loop, tree.node, anyChild(graph, tree));
  // A chain of guards makes one `and`, rather than one for each link.
  const guards = [tree.node];
  let end = tree;
  while (end.first === end.last && end.first?.link?.loop === 0) {
    end = end.first;
    guards.push(end.node);
  }
  const rest = anyChild(graph, end);
  if (rest !== TRUE) guards.push(rest);
  return and(graph, guards);
}

/** The condition that the run went from `base` to `path`. */
export function wasReached(graph: Graph, base: Path, path: Path): Node {
  if (path !== undefined && path !== base && path.parent === base && path.loop === 0) return path.node;
  const guards: Node[] = [];
  for (let link = path; link !== base && link !== undefined; link = link.parent) {
    if (link.loop !== 0) return anyHolds(graph, base, [{ path, node: TRUE }]);
    guards.push(link.node);
  }
  return and(graph, guards.reverse());
}

/** The condition that one of the events happened, and that its node, a condition, held. */
export function anyHolds(graph: Graph, base: Path, events: readonly Event[]): Node {
  return anyChild(graph, treeOf(graph, base, events));
}

/** The condition that one of the events happened. */
export function anyHappened(graph: Graph, base: Path, events: readonly Event[]): Node {
  if (events.length === 1) return wasReached(graph, base, events[0]?.path);
  return anyChild(graph, treeOf(graph, base, events, TRUE));
}

/** Generators that yield each event's node when and as often as it happened. */
export function generatorsOf(graph: Graph, base: Path, events: readonly Event[]): Node[] {
  const generate = ({ first }: Tree): Node[] => {
    const generators: Node[] = [];
    for (let child = first; child !== undefined; child = child.next) {
      const { link, node } = child;
      if (link === undefined) generators.push(node);
      else {
        const inner = generate(child);
        for (const one of link.loop === 0 ? guarded(graph, node, inner) : looped(graph, link.loop, node, inner))
          generators.push(one);
      }
    }
    return generators;
  };
  return generate(treeOf(graph, base, events));
}

/** Whether the event's node differs from one turn to the next of a loop opened since `base`. */
export function variesByTurn(base: Path, { path, node }: Event): boolean {
  if (node.free.length === 0) return false;
  for (let link = path; link !== base && link !== undefined; link = link.parent) {
    if (node.free.includes(link.loop)) return true;
  }
  return false;
}

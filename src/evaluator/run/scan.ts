import { fieldNames } from "../../rego/builtins/once.ts";
import { compare, entriesOf, identity, isArray, isPlainObject, RegoSet, type Value } from "../../rego/value.ts";
import { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { expand, isTable } from "../terms/choice.ts";
import { fieldsOf, guardedLeaves } from "../terms/collections.ts";
import { defined } from "../terms/comparison.ts";
import { type Graph, type Held, TRUE, unlift } from "../terms/graph.ts";
import { groupBy, or } from "../terms/logic.ts";
import { get } from "../terms/lookup.ts";
import type { Run } from "./run.ts";
import type { ScanFacts } from "./steps.ts";

/** Runs the body of a loop for one entry, and leaves the path as it was. True if no more turns are needed. */
export type Turn = (key: Held, item: Held) => boolean;

/** A turn that is taken where `guard` holds and `item` is defined. */
interface GuardedTurn {
  readonly guard: Node;
  readonly key: Node;
  readonly item: Node;
}

/** Turns that can be listed are run one by one. Otherwise the body runs once, under a loop that stays in the residual. */
export function scan(run: Run, collection: Held, facts: ScanFacts, turn: Turn): void {
  if (isArray(collection)) {
    for (let index = 0; index < collection.length; index++) if (turn(index, collection[index])) return;
    return;
  }
  if (!(collection instanceof Node)) {
    scanKnown(run, collection, facts, turn);
    return;
  }
  const { graph, path } = run;
  if (collection.op === "case" || isTable(collection)) {
    for (const { guard, term } of expand(graph, collection)) {
      if (run.assume(guard)) scan(run, unlift(term), facts, turn);
      run.path = path;
    }
    return;
  }
  const turns = listTurns(graph, collection, facts);
  for (const { guard, key, item } of turns ?? []) {
    const held = run.assume(guard) ? run.require(item) : undefined;
    if (held !== undefined) turn(unlift(key), held);
    run.path = path;
  }
  if (turns) return;
  const loop = graph.newLoop();
  const link = { parent: path, node: collection, loop, isOpen: true };
  run.path = link;
  turn(graph.node("key", [], "", loop), graph.node("item", [], "", loop));
  link.isOpen = false;
  run.path = path;
}

/** Entries are sorted only for a loop that fills an array, since no other result depends on their order. */
function scanKnown(run: Run, collection: Value | undefined, { fillsArray }: ScanFacts, turn: Turn): void {
  if (!fillsArray && collection instanceof RegoSet) {
    for (const member of collection.looseValues()) if (turn(member, member)) return;
    return;
  }
  if (!fillsArray && isPlainObject(collection)) {
    for (const name of fieldNames(run.context, collection)) {
      run.context.spend(stepsPer.listedEntry / 2);
      if (turn(name, collection[name])) return;
    }
    return;
  }
  const entries = entriesOf(collection);
  run.context.spend(stepsPer.listedEntry * entries.length);
  for (const entry of entries) if (turn(entry[0], entry[1])) return;
}

function listTurns(graph: Graph, collection: Node, { usesKey, fillsArray }: ScanFacts): GuardedTurn[] | undefined {
  switch (collection.op) {
    case "secret":
      return entriesOf(collection.value).map(([key, item]) => ({
        guard: TRUE,
        key: graph.secret(key),
        item: graph.secret(item),
      }));
    case "tuple": {
      const guard = defined(graph, collection);
      return collection.args.map((item, index) => ({ guard, key: graph.constant(index), item }));
    }
    case "put":
      return fieldsOf(graph, collection)?.map(({ key, term }) => ({
        guard: TRUE,
        key: graph.constant(key),
        item: term,
      }));
    case "array":
      // An element's index depends on which of those before it are there.
      return usesKey ? undefined : turnsByLeaf(graph, collection);
    case "set":
      // Two members may turn out equal, but only an array would show the repeated turn.
      return turnsByKey(graph, collection) ?? (fillsArray ? undefined : turnsByLeaf(graph, collection));
    case "object":
      return turnsByKey(graph, collection);
    default:
      return undefined;
  }
}

function turnsByLeaf(graph: Graph, collection: Node): GuardedTurn[] | undefined {
  return guardedLeaves(graph, collection.args)?.map(({ guard, term }) => ({ guard, key: term, item: term }));
}

/** Where the keys are known, so is the order of turns, and only their presence is in doubt. */
function turnsByKey(graph: Graph, collection: Node): GuardedTurn[] | undefined {
  const isSet = collection.op === "set";
  const leaves = guardedLeaves(graph, collection.args)?.map(({ guard, term }) => ({
    guard,
    key: isSet ? term : term.arg(0),
  }));
  if (!leaves?.every(({ key }) => key.op === "const")) return undefined;
  const turns = [...groupBy(leaves, ({ key }) => identity(key.value)).values()].flatMap((group) => {
    const guard = or(
      graph,
      group.map((leaf) => leaf.guard),
    );
    return group.slice(0, 1).map(({ key }) => ({ guard, key, item: isSet ? key : get(graph, collection, key) }));
  });
  return turns.sort((a, b) => compare(a.key.value, b.key.value));
}

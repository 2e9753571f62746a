import { ProvisoError } from "../../errors.ts";
import { payForValue } from "../../rego/builtins/cost.ts";
import { ObjectBuilder } from "../../rego/object-builder.ts";
import { RegoSet, type Value } from "../../rego/value.ts";
import { Node } from "../../residual/node.ts";
import { equalWithin } from "../../residual/operations.ts";
import { stepsPer } from "../costs.ts";
import { callBuiltin } from "../terms/calls.ts";
import { type Alternative, choice, firstOf, overlapGroups } from "../terms/choice.ts";
import { clash, collection } from "../terms/collections.ts";
import { defined, differs, equals } from "../terms/comparison.ts";
import { FALSE, type Graph, type Held, TRUE, UNDEFINED, unlift } from "../terms/graph.ts";
import { and, groupBy, not, or } from "../terms/logic.ts";
import { get } from "../terms/lookup.ts";
import { anyHappened, type Event, generatorsOf, type Path, variesByTurn } from "./path.ts";
import type { Run } from "./run.ts";
import type { CellType } from "./steps.ts";

/** Up to this many values of a rule are checked for conflict in pairs. With more, the residual counts the values. */
const maxComparedValues = 24;

/**
 * A local whose writes outlive their block. Unconditional writes of known values are just kept. From the first
 * other write on, each is recorded with the guards added since the cell was opened, and a read makes a term of them.
 */
export class Cell {
  readonly type: CellType;
  /** The value of a `last` or `once` cell, if it surely has this one whatever else is recorded. */
  certainValue: Value | undefined;
  readonly #base: Path;
  /** The unconditional writes to an array or a set, and those to an object. */
  #items: Value[] | undefined;
  #entries: { keys: readonly Value[]; value: Value; isMember: boolean }[] | undefined;
  #events: Event[] | undefined;
  /** What a `once` cell came to before the latest `else` or `default`. */
  #earlier: Alternative[] | undefined;

  constructor(type: CellType, base: Path) {
    this.type = type;
    this.#base = base;
  }

  write(run: Run, value: Value | Node): void {
    if (run.path !== this.#base || value instanceof Node) {
      if (value !== this.certainValue) this.#record(run, run.graph.lift(value));
    } else if (this.type === "last") {
      this.certainValue = value;
      this.#events = undefined;
    } else if (this.type === "once") {
      if (this.certainValue === undefined) this.certainValue = value;
      else if (!equalWithin(run.context, this.certainValue, value)) run.conflict(TRUE, run.path);
    } else if (this.#events) this.#record(run, run.graph.lift(value));
    else {
      run.context.spend(stepsPer.knownItem);
      this.#items ??= [];
      this.#items.push(value);
    }
  }

  writeAt(run: Run, keys: readonly (Value | Node)[], value: Value | Node, isMember: boolean): void {
    if (run.path === this.#base && !this.#events && !(value instanceof Node) && areKnown(keys)) {
      run.context.spend(stepsPer.knownEntry);
      this.#entries ??= [];
      this.#entries.push({ keys, value, isMember });
    } else this.#record(run, writeNode(run.graph, keys, value, isMember));
  }

  read(run: Run): Held {
    if (this.type === "once")
      return this.#events || this.#earlier ? unlift(choice(run.graph, this.#settle(run))) : this.certainValue;
    if (this.type === "last") return this.#events ? unlift(this.#lastWritten(run.graph)) : this.certainValue;
    if (this.#events === undefined) return this.#knownCollection(run);
    const { graph } = run;
    const generators = [
      ...(this.#items ?? []).map((item) => graph.constant(item)),
      ...(this.#entries ?? []).map(({ keys, value, isMember }) => writeNode(graph, keys, value, isMember)),
      ...generatorsOf(graph, this.#base, this.#events),
    ];
    if (this.type === "object") run.conflict(clash(graph, generators), this.#base);
    return unlift(collection(graph, this.type, generators));
  }

  /** Goes on where the cell has no value yet. */
  otherwise(run: Run): boolean {
    if (!this.#events && !this.#earlier) return this.certainValue === undefined;
    const { graph } = run;
    const hasValue = this.#settle(run).map(({ guard, term }) => and(graph, [guard, defined(graph, term)]));
    return run.assume(not(graph, or(graph, hasValue)));
  }

  #record(run: Run, node: Node): void {
    run.context.spend(stepsPer.recordedWrite);
    if (this.type === "last" && this.certainValue !== undefined) {
      this.#events = [{ path: this.#base, node: run.graph.constant(this.certainValue) }];
      this.certainValue = undefined;
    }
    const event = { path: run.path, node };
    if (this.#events) this.#events.push(event);
    else this.#events = [event];
  }

  #knownCollection(run: Run): Value {
    const items = this.#items ?? [];
    if (this.type === "array") return items.slice();
    if (this.type === "set") {
      payForValue(run.context, items);
      return new RegoSet(items);
    }
    const object = new ObjectBuilder(run.context);
    for (const { keys, value, isMember } of this.#entries ?? []) {
      if (!object.write(keys, value, isMember)) run.conflict(TRUE, this.#base);
    }
    return object.build();
  }

  #lastWritten(graph: Graph): Node {
    const events = this.#events ?? [];
    if (events.some((event) => variesByTurn(this.#base, event))) {
      throw new ProvisoError("not_expressible", "a loop over an unknown overwrites a variable");
    }
    if (areAlike(events)) return choice(graph, [this.#alternativeOf(graph, events)]);
    return firstOf(
      graph,
      events.toReversed().map((event) => this.#alternativeOf(graph, [event])),
    );
  }

  #byValue(graph: Graph, events: readonly Event[]): Alternative[] {
    return [...groupBy(events, (event) => event.node).values()].map((group) => this.#alternativeOf(graph, group));
  }

  #alternativeOf(graph: Graph, alike: readonly Event[]): Alternative {
    return { guard: anyHappened(graph, this.#base, alike), term: alike[0]?.node ?? UNDEFINED };
  }

  /** Turns the recorded writes of a `once` cell into alternatives. */
  #settle(run: Run): Alternative[] {
    const { graph } = run;
    const events = this.#events;
    if (events === undefined) return this.#alternatives(graph);
    if (this.certainValue !== undefined) events.unshift({ path: this.#base, node: graph.constant(this.certainValue) });
    this.#events = undefined;
    const isOneValue = areAlike(events) && events[0]?.node.free.length === 0;
    const alternatives = isOneValue ? [this.#alternativeOf(graph, events)] : this.#compared(run, events);
    this.#earlier = this.#earlier ? [...this.#earlier, ...alternatives] : alternatives;
    return this.#alternatives(graph);
  }

  /** Also reports where two of them disagree. */
  #compared(run: Run, events: readonly Event[]): Alternative[] {
    const { graph } = run;
    const varies = events.some((event) => variesByTurn(this.#base, event));
    const alternatives = varies ? [] : this.#byValue(graph, events);
    const groups = alternatives.length > maxComparedValues ? overlapGroups(alternatives) : [alternatives];
    if (!varies && groups.every((group) => group.length <= maxComparedValues)) {
      for (const group of groups) run.conflict(disagreement(graph, group), this.#base);
      return alternatives;
    }
    const generators = generatorsOf(graph, this.#base, events);
    const count = callBuiltin(graph, "count", [collection(graph, "set", generators)]);
    run.conflict(equals(graph, callBuiltin(graph, "gt", [count, graph.constant(1)]), TRUE), this.#base);
    if (!varies) return alternatives;
    const first = get(graph, collection(graph, "array", generators), graph.constant(0));
    return [{ guard: anyHappened(graph, this.#base, events), term: first }];
  }

  #alternatives(graph: Graph): Alternative[] {
    return this.certainValue === undefined
      ? (this.#earlier ?? [])
      : [{ guard: TRUE, term: graph.constant(this.certainValue) }];
  }
}

function areAlike(events: readonly Event[]): boolean {
  for (const event of events) if (event.node !== events[0]?.node) return false;
  return true;
}

function disagreement(graph: Graph, alternatives: readonly Alternative[]): Node {
  if (alternatives.length < 2) return FALSE;
  const pairs: Node[] = [];
  for (const a of alternatives) {
    for (const b of alternatives) {
      if (a === b) break;
      pairs.push(and(graph, [b.guard, a.guard, differs(graph, a.term, b.term)]));
    }
  }
  return or(graph, pairs);
}

function writeNode(graph: Graph, keys: readonly Held[], value: Held, isMember: boolean): Node {
  return graph.node(
    isMember ? "member" : "entry",
    [...keys, value].map((part) => graph.lift(part)),
  );
}

export function areKnown(held: readonly Held[]): held is readonly Value[] {
  for (const one of held) if (one === undefined || one instanceof Node) return false;
  return true;
}

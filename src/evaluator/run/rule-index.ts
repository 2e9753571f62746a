import type { BuiltinContext } from "../../rego/builtins/builtin.ts";
import { payForText } from "../../rego/builtins/cost.ts";
import { entriesOf, isArray, lookup, RegoSet, type Value } from "../../rego/value.ts";
import { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { type Held, unlift } from "../terms/graph.ts";
import { type Aspect, type BodyTest, type Field, leadingTests, type Scalar, scalarOf } from "./body-tests.ts";
import type { Effects } from "./effects.ts";
import type { Frame } from "./frame.ts";
import type { Routine } from "./steps.ts";

/** Gives the numbers of the bodies that may do something in this call, in their order. */
export type Selector = (frame: Frame) => readonly number[];

/** A body, with its tests by the name of their field and aspect. */
interface Body {
  readonly at: number;
  readonly tests: ReadonlyMap<string, BodyTest>;
}

/** The bodies that test one aspect of one field. */
interface Index {
  readonly name: string;
  readonly test: BodyTest;
  readonly byValue: Map<Scalar, Body[]>;
  bodies: number;
  /** More than `bodies` where one takes any of several values. */
  entries: number;
}

/** Fewer bodies than this are quicker to run than to look up. */
const minIndexedBodies = 4;

/** How many indexes may narrow a body's place down, one after another. */
const maxDepth = 12;

/** Undefined for a routine with few bodies. */
export function indexBodies(routine: Routine, effects: Effects): Selector | undefined {
  if (routine.bodies.length < minIndexedBodies) return undefined;
  const starts = new Set<string>();
  const bodies = routine.bodies.map(({ steps }, at): Body => {
    const tests = leadingTests(routine, steps, effects, starts);
    return { at, tests: new Map(tests.map((test) => [JSON.stringify([test.field, test.aspect]), test])) };
  });
  return selectorOf(bodies, []);
}

/**
 * Splits the bodies by their most selective test. Those with one value, those that lack the test, and all of them where
 * the field is unknown, are split again when they are first needed.
 */
function selectorOf(bodies: readonly Body[], used: readonly string[]): Selector {
  const all = bodies.map(({ at }) => at);
  const index = used.length < maxDepth ? bestIndex(bodies, used) : undefined;
  if (index === undefined) return () => all;
  const { name, test } = index;
  const usedNext = [...used, name];
  const split = (some: readonly Body[]): Selector => {
    let selector: Selector | undefined;
    return (frame) => {
      selector ??= selectorOf(some, usedNext);
      return selector(frame);
    };
  };
  // A body under many values would be split again under each, and that multiplies.
  const bucket = (some: readonly Body[]): Selector | readonly number[] =>
    some.length >= minIndexedBodies && index.entries <= 2 * index.bodies ? split(some) : some.map(({ at }) => at);
  const buckets = new Map([...index.byValue].map(([value, some]) => [value, bucket(some)]));
  const probe = probeOf(test.aspect, [...buckets.keys()]);
  const [others, whereUnknown] = [split(bodies.filter(({ tests }) => !tests.has(name))), split(bodies)];
  return (frame) => {
    // Such a literal has two values for a key, which only the body's own steps know to refuse.
    if (frame.run.collidingLiterals) return all;
    const held = read(frame, test.field);
    const values = held instanceof Node ? undefined : held === undefined ? [] : probe(frame.run.context, held);
    if (values === undefined) return whereUnknown(frame);
    let chosen = others(frame);
    let merged: Set<number> | undefined;
    let seen: Set<Scalar> | undefined;
    for (const value of values) {
      const scalar = scalarOf(value);
      const found = scalar === undefined ? undefined : buckets.get(scalar);
      if (scalar === undefined || found === undefined || seen?.has(scalar)) continue;
      if (values.length > 1) seen = (seen ?? new Set<Scalar>()).add(scalar);
      const more = typeof found === "function" ? found(frame) : found;
      if (chosen.length === 0) chosen = more;
      else {
        frame.run.context.spend(more.length);
        merged ??= new Set(chosen);
        for (const at of more) merged.add(at);
      }
    }
    return merged ? [...merged].sort((a, b) => a - b) : chosen;
  };
}

function bestIndex(bodies: readonly Body[], used: readonly string[]): Index | undefined {
  const indexes = new Map<string, Index>();
  for (const body of bodies) {
    for (const [name, test] of body.tests) {
      if (used.includes(name)) continue;
      const index = indexes.get(name) ?? { name, test, byValue: new Map<Scalar, Body[]>(), bodies: 0, entries: 0 };
      indexes.set(name, index);
      index.bodies++;
      index.entries += test.values.length;
      for (const value of test.values) {
        const some = index.byValue.get(value) ?? [];
        if (some.at(-1) !== body) some.push(body);
        index.byValue.set(value, some);
      }
    }
  }
  const bodiesSpared = (index: Index): number => index.bodies - index.entries / Math.max(1, index.byValue.size);
  const usable = [...indexes.values()].filter((index) => index.bodies >= minIndexedBodies);
  return usable.sort((a, b) => bodiesSpared(b) - bodiesSpared(a))[0];
}

/** A node if the field may be unknown. It builds no term. */
function read({ slots }: Frame, { parameter, keys }: Field): Held {
  let held = slots[parameter];
  for (const key of keys) {
    while (held instanceof Node && held.op === "put" && held.arg(1).value !== key) held = unlift(held.arg(0));
    if (!(held instanceof Node)) held = lookup(held, key);
    else if (held.op === "put") held = unlift(held.arg(2));
    else break;
  }
  return held;
}

/** Gives the values under which to look for bodies, or undefined where it cannot tell. */
type Probe = (context: BuiltinContext, value: Value) => readonly Value[] | undefined;

function probeOf(aspect: Aspect, indexed: readonly Scalar[]): Probe {
  switch (aspect.kind) {
    case "value":
      return (_, value) => [value];
    case "element":
      return (context, value) => {
        const isLarger = value instanceof RegoSet && value.size > indexed.length;
        const elements = isLarger ? indexed : isArray(value) ? value : entriesOf(value).map((entry) => entry[1]);
        context.spend((isArray(value) ? 1 : stepsPer.listedEntry) * elements.length);
        return isLarger ? elements.filter((element) => value.has(element)) : elements;
      };
    case "segment":
      return (context, value) => {
        if (typeof value !== "string") return [];
        payForText(context, value.length);
        return value.split(aspect.delimiter, aspect.at + 1).slice(aspect.at);
      };
    default: {
      const lengths = [...new Set(indexed.map((affix) => String(affix).length))];
      return (context, value) => {
        // `strings.any_prefix_match` takes a list of texts too.
        if (typeof value !== "string") return undefined;
        const fitting = lengths.filter((length) => length <= value.length);
        for (const length of fitting) payForText(context, length);
        return fitting.map((length) =>
          aspect.kind === "prefix" ? value.slice(0, length) : value.slice(value.length - length),
        );
      };
    }
  }
}

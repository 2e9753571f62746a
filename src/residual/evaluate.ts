import { ProvisoError } from "../errors.ts";
import type { Budget } from "../rego/budget.ts";
import type { Builtins } from "../rego/builtins/builtin.ts";
import { payForValue } from "../rego/builtins/cost.ts";
import { ObjectBuilder } from "../rego/object-builder.ts";
import { entriesOf, lookup, RegoSet, type Value } from "../rego/value.ts";
import {
  type Alternatives,
  fileAlternatives,
  hasPrefix,
  indexPrefixes,
  minIndexed,
  type PrefixIndex,
  stringsOf,
} from "./lookup-index.ts";
import { countUses, type Node, type Residual } from "./node.ts";
import { asIndex, asKey, conflictError, equalWithin, putField } from "./operations.ts";

/** What one turn of a loop costs, apart from its body. */
const stepsPerTurn = 4;

/** Decides one input. It throws `policy_conflict`, `work_limit` or `not_expressible`. */
export type PreparedResidual = (input: Value | undefined, budget: Budget) => Value | undefined;

/** One evaluation. Nothing of it outlives the call, so a prepared residual holds on to no request. */
interface State {
  readonly input: Value | undefined;
  readonly budget: Budget;
  /** By loop number: the current key and element, and the tick at which they were bound. */
  readonly loops: ({ key: Value; item: Value; tick: number } | undefined)[];
  /** By shared node: its last value, and the tick at which that was computed. */
  readonly values: (Value | undefined)[];
  readonly ticks: number[];
  tick: number;
}

type Term = (state: State) => Value | undefined;
type Sink = (value: Value, keys: readonly Value[], isMember: boolean) => void;
type Generator = (state: State, sink: Sink) => void;

/**
 * Turns a residual into closures, once, so that deciding a request walks no tree.
 * @throws `not_expressible` if it calls a built-in that `builtins` lacks.
 */
export function prepareResidual(residual: Residual, builtins: Builtins): PreparedResidual {
  const uses = countUses([residual.value, residual.conflict]);
  const terms = new Map<Node, Term>();
  const generators = new Map<Node, Generator>();
  /** An upper bound on the nodes that one evaluation of a node visits, loops aside. */
  const sizes = new Map<Node, number>();
  const calling = new Set<Node>();
  const loopSlots = new Map<number, number>();
  let sharedCount = 0;

  const term = (node: Node): Term => terms.get(node) ?? refuse(`${node.op} outside a collection`);
  const size = (node: Node): number => sizes.get(node) ?? 0;

  function loopSlot(loop: number): number {
    if (!loopSlots.has(loop)) loopSlots.set(loop, loopSlots.size);
    return loopSlots.get(loop) ?? 0;
  }

  /** Runs `body` for each entry of the node's collection, until it gives true. */
  function loopOver(node: Node): (state: State, body: (state: State) => unknown) => boolean {
    const collection = term(node.arg(0));
    const slot = loopSlot(node.loop);
    const cost = size(node);
    return (state, body) => {
      const entries = entriesOf(collection(state));
      state.budget.spend(entries.length * (cost + stepsPerTurn));
      const outer = state.loops[slot];
      const found = entries.some(([key, item]) => {
        state.loops[slot] = { key, item, tick: ++state.tick };
        return body(state) === true;
      });
      state.loops[slot] = outer && { ...outer, tick: ++state.tick };
      return found;
    };
  }

  function sequence(nodes: readonly Node[]): Generator {
    const parts = nodes.map((node) => generators.get(node) ?? yields([term(node)], false));
    return (state, sink) => {
      state.budget.spend(parts.length);
      for (const part of parts) part(state, sink);
    };
  }

  function compileGenerator(node: Node): Generator | undefined {
    if (node.op === "entry" || node.op === "member") return yields(node.args.map(term), node.op === "member");
    if (node.op !== "if" && node.op !== "for") return undefined;
    const body = sequence(node.args.slice(1));
    if (node.op === "for") {
      const each = loopOver(node);
      return (state, sink) => each(state, () => body(state, sink));
    }
    const test = term(node.arg(0));
    return (state, sink) => test(state) === true && body(state, sink);
  }

  /** A test with no call in it is cheap, and may spare the others. */
  const cheapFirst = (nodes: readonly Node[]): Term[] =>
    nodes.toSorted((x, y) => Number(calling.has(x)) - Number(calling.has(y))).map(term);

  function allOf(nodes: readonly Node[]): Term {
    const parts = cheapFirst(nodes);
    return parts.length === 1 && parts[0] ? parts[0] : everyOf(parts);
  }

  function anyIndexed({ subject, byPrefix, byValue, rest }: Alternatives): Term {
    const prefixes = indexPrefixes(byPrefix.map(([prefix, left]) => [prefix, allOf(left)]));
    const values = new Map<string, Term[]>();
    for (const [text, left] of byValue) if (!values.get(text)?.push(allOf(left))) values.set(text, [allOf(left)]);
    return anyFiled(term(subject), prefixes, values, cheapFirst(rest));
  }

  function compileTerm(node: Node): Term {
    const { op, value } = node;
    if (op === "set" && node.args.every((arg) => arg.op === "const")) {
      const members = new RegoSet(node.args.map((arg) => arg.value));
      return () => members;
    }
    if (op === "array" || op === "set" || op === "object" || op === "clash") return collect(op, sequence(node.args));
    const args = node.args.map(term);
    const [a = nothing, b = nothing, c = nothing] = args;
    switch (op) {
      case "const":
        return () => value;
      case "input":
        return (state) => state.input;
      case "key":
      case "item": {
        const slot = loopSlot(node.loop);
        return (state) => state.loops[slot]?.[op];
      }
      case "get": {
        const field = node.arg(1).value;
        if (node.arg(1).op === "const" && typeof field === "string") return (state) => lookup(a(state), field);
        return (state) => {
          const key = b(state);
          if (typeof key === "object") payForValue(state.budget, key);
          return key === undefined ? key : lookup(a(state), key);
        };
      }
      case "call": {
        const builtin = Object.hasOwn(builtins, node.name) ? builtins[node.name] : undefined;
        if (builtin === undefined) return refuse(`the built-in ${node.name.slice(0, 64)}, which is not available here`);
        if (args.length < builtin.length - 1) return refuse(`too few arguments for ${node.name}`);
        // Most calls have one or two arguments, which need no array.
        if (args.length === 1) {
          return (state) => {
            const only = a(state);
            return only === undefined ? only : builtin(state.budget, only);
          };
        }
        if (args.length === 2) {
          return (state) => {
            const first = a(state);
            if (first === undefined) return first;
            const second = b(state);
            return second === undefined ? second : builtin(state.budget, first, second);
          };
        }
        return (state) => {
          const values = allDefined(args, state);
          return values && builtin(state.budget, ...values);
        };
      }
      case "case":
        return (state) => {
          for (let index = 0; index < args.length; index += 2) {
            if (args[index]?.(state) === true) return args[index + 1]?.(state);
          }
          return undefined;
        };
      case "tuple":
        return (state) => allDefined(args, state);
      case "put":
        return (state) => {
          const key = b(state);
          return key === undefined ? key : putField(state.budget, a(state), key, c(state));
        };
      case "asKey":
        return (state) => asKey(a(state));
      case "asIndex":
        return (state) => asIndex(a(state));
      case "and":
      case "or": {
        const decisive = op === "or";
        const alternatives = decisive && fileAlternatives(node.args);
        if (alternatives) return anyIndexed(alternatives);
        const parts = cheapFirst(node.args);
        return (state) => {
          for (const part of parts) if ((part(state) === true) === decisive) return decisive;
          return !decisive;
        };
      }
      case "not":
        return (state) => a(state) !== true;
      case "defined":
        return (state) => a(state) !== undefined;
      case "==":
      case "!=": {
        const known = node.arg(1).value;
        const isWord = typeof known === "boolean" || (typeof known === "string" && known.length <= 1024);
        if (op === "==" && isWord) return (state) => a(state) === known;
        return (state) => {
          const left = a(state);
          const right = b(state);
          return left !== undefined && right !== undefined && equalWithin(state.budget, left, right) === (op === "==");
        };
      }
      case "in": {
        const members = new RegoSet(node.args.slice(1).map((arg) => arg.value));
        return (state) => {
          const member = a(state);
          if (typeof member === "object") payForValue(state.budget, member);
          return member !== undefined && members.has(member);
        };
      }
      case "prefix": {
        const prefixes = stringsOf(node);
        if (prefixes.length >= minIndexed) {
          const index = indexPrefixes(prefixes.map((prefix) => [prefix, true]));
          return (state) => {
            const text = a(state);
            return typeof text === "string" && index(text, Boolean);
          };
        }
        return (state) => {
          const text = a(state);
          if (typeof text === "string") for (const prefix of prefixes) if (hasPrefix(text, prefix)) return true;
          return false;
        };
      }
      case "some": {
        const each = loopOver(node);
        return (state) => each(state, b);
      }
      default:
        return refuse(op);
    }
  }

  /** A shared node is computed once, and again only after a loop that it reads has moved on. */
  function remember(node: Node, compute: Term): Term {
    const index = sharedCount++;
    const slots = node.free.map(loopSlot);
    return (state) => {
      const tick = state.ticks[index] ?? 0;
      let isStale = tick === 0;
      for (const slot of slots) if ((state.loops[slot]?.tick ?? 0) > tick) isStale = true;
      if (isStale) {
        state.values[index] = compute(state);
        state.ticks[index] = state.tick;
      }
      return state.values[index];
    };
  }

  for (const [node, count] of uses) {
    sizes.set(node, Math.min(uses.size, 1 + node.args.reduce((sum, arg) => sum + size(arg), 0)));
    if (node.op === "call" || node.args.some((arg) => calling.has(arg))) calling.add(node);
    const generator = compileGenerator(node);
    if (generator) generators.set(node, generator);
    else terms.set(node, count > 1 && node.args.length > 0 ? remember(node, compileTerm(node)) : compileTerm(node));
  }

  const value = term(residual.value);
  const conflict = term(residual.conflict);
  // The closures above need none of this, and a verifier keeps thousands of prepared residuals.
  for (const table of [uses, terms, generators, sizes, calling]) table.clear();
  return (input, budget) => {
    // Sized up front: V8 reserves 17 slots at the first write.
    const state: State = {
      input,
      budget,
      loops: [],
      values: new Array(sharedCount),
      ticks: new Array(sharedCount),
      tick: 1,
    };
    if (conflict(state) === true) throw conflictError();
    return value(state);
  };
}

const nothing: Term = () => undefined;

function everyOf(parts: readonly Term[]): Term {
  return (state) => parts.every((part) => part(state) === true);
}

function anyFiled(subject: Term, prefixes: PrefixIndex<Term>, values: Map<string, Term[]>, rest: Term[]): Term {
  return (state) => {
    const holds = (part: Term): boolean => part(state) === true;
    const text = subject(state);
    return (typeof text === "string" && (values.get(text)?.some(holds) || prefixes(text, holds))) || rest.some(holds);
  };
}

function refuse(what: string): never {
  throw new ProvisoError("not_expressible", `the residual has ${what}`);
}

function allDefined(terms: readonly Term[], state: State): Value[] | undefined {
  const values: Value[] = [];
  for (const term of terms) {
    const value = term(state);
    if (value === undefined) return undefined;
    values.push(value);
  }
  return values;
}

/** Yields the last of `parts` under the keys before it, if all are defined. */
function yields(parts: readonly Term[], isMember: boolean): Generator {
  return (state, sink) => {
    const keys = allDefined(parts, state);
    if (keys) sink(keys.pop() ?? null, keys, isMember);
  };
}

function collect(op: "array" | "set" | "object" | "clash", fill: Generator): Term {
  if (op === "array" || op === "set") {
    return (state) => {
      const values: Value[] = [];
      fill(state, (value) => values.push(value));
      if (op === "set") payForValue(state.budget, values);
      return op === "set" ? new RegoSet(values) : values;
    };
  }
  return (state) => {
    const object = new ObjectBuilder(state.budget);
    let clashed = false;
    fill(state, (value, keys, isMember) => {
      if (!object.write(keys, value, isMember)) clashed = true;
    });
    return op === "clash" ? clashed : object.build();
  };
}

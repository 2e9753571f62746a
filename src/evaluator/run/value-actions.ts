import { ProvisoError } from "../../errors.ts";
import type { Builtins } from "../../rego/builtins/builtin.ts";
import { payForValue } from "../../rego/builtins/cost.ts";
import { isArray, isObject, isPlainObject, lookup, RegoSet, type Value } from "../../rego/value.ts";
import { Node } from "../../residual/node.ts";
import { equalWithin } from "../../residual/operations.ts";
import { stepsPer } from "../costs.ts";
import { callBuiltin, clockIsUnknown, findBuiltin, hasType } from "../terms/calls.ts";
import { choice, distributeTest, isTable } from "../terms/choice.ts";
import { mayYieldSeveral } from "../terms/collections.ts";
import { defined, differs, equals } from "../terms/comparison.ts";
import { FALSE, type Graph, TRUE, unlift } from "../terms/graph.ts";
import { and, not, or, startsWithAny } from "../terms/logic.ts";
import { get, merge, putAt } from "../terms/lookup.ts";
import { areKnown } from "./cells.ts";
import { type Action, load, loadAll, store } from "./frame.ts";
import {
  areInOrder,
  keysOf,
  knownLiteral,
  literalTerm,
  noteHolder,
  noteLoose,
  refuseEqualKeys,
} from "./loose-literals.ts";
import { dataSlot, type StepOf } from "./steps.ts";
import { getStored, lookupStored } from "./stored-data.ts";

// The steps that compute or test a value. With known operands each is a plain step, and touches no node.

export function getAction(step: StepOf<"get">): Action {
  const { collection, key, target, isStored, isPlain, isImplied, isListed, position } = step;
  return (frame) => {
    const { run } = frame;
    const name = load(frame, key);
    let source = load(frame, collection);
    if (run.collidingLiterals && !isPlain) refuseEqualKeys(run, source, "values", step.source, name);
    if (source instanceof Node && typeof name === "string") source = knownPartFor(source, name) ?? source;
    if (source === undefined || name === undefined) return false;
    if (source instanceof Node || name instanceof Node) {
      const { graph } = run;
      graph.position = position;
      const a = graph.lift(source);
      const b = graph.lift(name);
      return store(frame, target, run.require(isStored ? getStored(run, step, a, b) : get(graph, a, b), isImplied));
    }
    if (typeof name === "object") payForValue(run.context, name);
    const found = isStored ? lookupStored(run, step, source, name) : lookup(source, name);
    if (isListed && isPlainObject(found)) run.keeper?.willList(run, frame.slots[dataSlot], found);
    return store(frame, target, found);
  };
}

/** For an object with holes, such as `input`, the known object in which to find a field that is no hole. */
function knownPartFor(object: Node, name: string): Value | undefined {
  let base = object;
  while (base.op === "put" && base.arg(1).value !== name) base = base.arg(0);
  return base.op === "const" ? base.value : undefined;
}

export function builtinAction(
  { name, args, target, position, isImplied }: StepOf<"builtin">,
  builtins: Builtins,
): Action {
  const builtin = findBuiltin(builtins, name);
  // `print` has no say in a decision, even where what it would print is unknown.
  if (name === "internal.print") return (frame) => store(frame, target, true);
  return (frame) => {
    const { run } = frame;
    const held = loadAll(frame, args);
    if (areKnown(held)) {
      try {
        return store(frame, target, builtin(run.context, ...held));
      } catch (error) {
        if (error !== clockIsUnknown) throw placed(error, position);
      }
    }
    const { graph } = run;
    graph.position = position;
    run.context.spend(stepsPer.unknownBuiltinCall);
    const terms = held.map((arg) => graph.lift(arg));
    if (name === "internal.template_string") run.conflict(hasSeveralOutputs(graph, terms), run.path);
    return store(frame, target, run.require(callBuiltin(graph, name, terms, position), isImplied));
  };
}

/** The usual test of a request. It gives the guard that `call` and the next step would, with no term for the call. */
export function prefixTestAction({ args, target, position }: StepOf<"builtin">, call: Action): Action {
  const [textRef = 0, prefixRef = 0] = args;
  return (frame) => {
    const [text, prefix] = [load(frame, textRef), load(frame, prefixRef)];
    if (!(text instanceof Node) || text.op !== "get" || isTable(text) || typeof prefix !== "string") return call(frame);
    const { run } = frame;
    const { graph } = run;
    graph.position = position;
    return run.assume(startsWithAny(graph, text, [graph.constant(prefix)])) && store(frame, target, true);
  };
}

/** A built-in that refuses its arguments does not know where it was called. */
function placed(error: unknown, position: string): unknown {
  if (!(error instanceof ProvisoError) || error.code !== "not_expressible" || error.details) return error;
  const help = error.help ?? "docs/builtins.md lists the arguments that are refused: test for them before the call";
  return new ProvisoError(error.code, `${position}: ${error.message}`, { help, details: { position } });
}

/** Each expression of a template string comes as the set of its values, and two values are a conflict. */
function hasSeveralOutputs(graph: Graph, terms: readonly Node[]): Node {
  const check = (term: Node): Node => {
    if (term.op === "tuple") return hasSeveralOutputs(graph, term.args);
    if (term.op === "case") return distributeTest(graph, [term], (inner) => hasSeveralOutputs(graph, inner)) ?? FALSE;
    if (term.op !== "set" || !mayYieldSeveral(term.args)) return FALSE;
    return equals(graph, callBuiltin(graph, "gt", [callBuiltin(graph, "count", [term]), graph.constant(1)]), TRUE);
  };
  return or(graph, terms.map(check));
}

export function comparisonAction({ kind, a, b, isPlain, source }: StepOf<"equal" | "differ">): Action {
  const wantsEqual = kind === "equal";
  const compare = wantsEqual ? equals : differs;
  return (frame) => {
    const { run } = frame;
    const left = load(frame, a);
    const right = load(frame, b);
    if (left === undefined || right === undefined) return false;
    if (run.collidingLiterals && wantsEqual && !isPlain) {
      for (const side of [left, right]) refuseEqualKeys(run, side, "keys", source);
    }
    if (!(left instanceof Node || right instanceof Node)) return equalWithin(run.context, left, right) === wantsEqual;
    return run.assume(compare(run.graph, run.graph.lift(left), run.graph.lift(right)));
  };
}

export function definedAction({ kind, operand }: StepOf<"defined" | "undefined">): Action {
  const wantsDefined = kind === "defined";
  return (frame) => {
    const held = load(frame, operand);
    if (!(held instanceof Node)) return (held !== undefined) === wantsDefined;
    const { run } = frame;
    const isDefined = defined(run.graph, held);
    return run.assume(wantsDefined ? isDefined : not(run.graph, isDefined));
  };
}

export function isCollectionAction({ operand }: StepOf<"isCollection">): Action {
  return (frame) => {
    const held = load(frame, operand);
    if (!(held instanceof Node)) return isArray(held) || isObject(held) || held instanceof RegoSet;
    const { graph } = frame.run;
    return frame.run.assume(
      or(
        graph,
        (["array", "object", "set"] as const).map((type) => hasType(graph, type, held)),
      ),
    );
  };
}

const noKeys: readonly Value[] = [];

export function literalAction({ type, items, target }: StepOf<"literal">): Action {
  return (frame) => {
    const { run } = frame;
    const held = loadAll(frame, items);
    run.context.spend(stepsPer.literal + stepsPer.literalItem * items.length);
    const keys = type === "array" ? noKeys : keysOf(type, held);
    if (areKnown(keys)) payForValue(run.context, keys);
    // The steps that made the items have already required them to be defined.
    const made = areKnown(held)
      ? knownLiteral(type, held)
      : run.require(
          literalTerm(
            run.graph,
            type,
            held.map((item) => run.graph.lift(item)),
          ),
          true,
        );
    if (!areInOrder(keys)) noteLoose(run, type, held, made);
    if (run.collidingLiterals && type !== "set") noteHolder(run, held, made);
    return store(frame, target, made);
  };
}

export function mergeAction({ a, b, target }: StepOf<"merge">): Action {
  return (frame) => {
    const { graph } = frame.run;
    const [over, under] = [graph.lift(load(frame, a)), graph.lift(load(frame, b))];
    const isOver = defined(graph, over);
    const merged = choice(graph, [
      { guard: isOver, term: merge(graph, over, under) },
      { guard: not(graph, isOver), term: under },
    ]);
    return store(frame, target, unlift(merged));
  };
}

export function withAction({ base, path, value, doubt, target, source }: StepOf<"with">): Action {
  return (frame) => {
    const { run } = frame;
    const { graph } = run;
    const [document, replacement] = [graph.lift(load(frame, base)), graph.lift(load(frame, value))];
    if (doubt && run.reaches(doubt.ifReached)) {
      const old = path.reduce((parent, key) => get(graph, parent, graph.constant(key)), document);
      run.refuseWhere(
        and(graph, [hasType(graph, "object", old), hasType(graph, "object", replacement)]),
        doubt,
        source,
      );
    }
    return store(frame, target, unlift(putAt(graph, document, path, replacement)));
  };
}

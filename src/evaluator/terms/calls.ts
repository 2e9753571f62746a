import { ProvisoError } from "../../errors.ts";
import type { Builtin } from "../../rego/builtins/builtin.ts";
import { paidSet } from "../../rego/builtins/cost.ts";
import { RegoSet, type TypeName } from "../../rego/value.ts";
import type { Node } from "../../residual/node.ts";
import { verifyKnownJwt } from "./builtins/jwt.ts";
import { takesKey } from "./builtins/keys.ts";
import { getOrDefault, openLookup } from "./builtins/lookups.ts";
import { type Alternative, distribute, when } from "./choice.ts";
import {
  collection,
  derived,
  fieldsOf,
  guarded,
  guardedLeaves,
  guardLeaves,
  withSecretsFilled,
} from "./collections.ts";
import { defined, equals } from "./comparison.ts";
import { type Graph, isKnown, TRUE, UNDEFINED } from "./graph.ts";
import { and, not } from "./logic.ts";
import { get } from "./lookup.ts";
import { typeOf } from "./types.ts";

/** Thrown by the clock of a partial evaluation. A call that asks the time is left in the residual. */
export const clockIsUnknown = Symbol("the clock is unknown");

export function findBuiltin(builtins: Graph["builtins"], name: string): Builtin {
  const builtin = Object.hasOwn(builtins, name) ? builtins[name] : undefined;
  if (builtin === undefined) throw new ProvisoError("not_expressible", `the built-in ${name} is not available`);
  return builtin;
}

/** @param position Where the policy makes the call, as `file:line`. */
export function callBuiltin(graph: Graph, name: string, given: readonly Node[], position?: string): Node {
  if (given.includes(UNDEFINED)) return UNDEFINED;
  const shaped = callByShape(graph, name, given);
  if (shaped) return shaped;
  const args = graph.secretPaths.length > 0 ? given.map((arg) => withSecretsFilled(graph, arg)) : given;
  const verified = name === "io.jwt.decode_verify" ? verifyKnownJwt(graph, args) : undefined;
  if (verified) return verified;
  if (args.every(isKnown)) {
    try {
      return derived(graph, args, findBuiltin(graph.builtins, name)(graph.context, ...args.map((arg) => arg.value)));
    } catch (error) {
      if (error !== clockIsUnknown) throw error;
    }
  }
  if (name === "http.send") {
    throw new ProvisoError(
      "not_expressible",
      `${position}: the request of http.send depends on an unknown or the clock`,
      {
        details: { builtin: name, position },
        help: "build it from known input, and compare the answer with the unknown",
      },
    );
  }
  const branched = distribute(graph, args, (inner) => callBuiltin(graph, name, inner, position));
  if (branched) return branched;
  const call = graph.node("call", args, name);
  if (takesKey(name)) graph.keyedCalls.add(call);
  call.position ??= position;
  return call;
}

export function hasType(graph: Graph, type: TypeName, term: Node): Node {
  return equals(graph, callBuiltin(graph, `is_${type}`, [term]), TRUE);
}

/** Answers from the shape of an argument, so that what is inside it stays out of the residual. */
function callByShape(graph: Graph, name: string, args: readonly Node[]): Node | undefined {
  const { 0: subject, 1: key, 2: fallback } = args;
  if (subject === undefined || args.every(isKnown)) return undefined;
  if (name.startsWith("is_")) {
    const type = typeOf(graph, subject);
    return type && when(graph, defined(graph, subject), graph.constant(name === `is_${type}`));
  }
  if (key && (name === "and" || name === "minus")) return combineSets(graph, name, subject, key);
  if (key && name === "or") return uniteSets(graph, [subject, key]);
  if (key && fallback && name === "internal.member_3" && fallback.op === "const") {
    const isGiven = and(graph, [defined(graph, subject), defined(graph, key)]);
    return when(graph, isGiven, equals(graph, get(graph, fallback, subject), key));
  }
  if (name === "count") return countByShape(graph, subject);
  if (key && graph.opensLookups && subject.op === "const") {
    const opened = openLookup(graph, name, subject, key);
    if (opened) return opened;
  }
  return name === "object.get" && key && fallback ? getOrDefault(graph, subject, key, fallback) : undefined;
}

/** `built & known` is `{x | some x in built; x in known}`, and `a - b` is `{x | some x in a; not x in b}`. */
function combineSets(graph: Graph, name: "and" | "minus", a: Node, b: Node): Node | undefined {
  const [built, known] = a.op === "set" ? [a, b] : [b, a];
  if (built.op !== "set" || known.op !== "const" || !(known.value instanceof RegoSet)) return undefined;
  const isSubtracted = name === "minus" && built === b;
  const members = isSubtracted ? known.value.values().map((member) => graph.constant(member)) : built.args;
  const guardOf = (member: Node): Node => {
    const isInOther = equals(
      graph,
      callBuiltin(graph, "internal.member_2", [member, isSubtracted ? built : known]),
      TRUE,
    );
    return name === "and" ? isInOther : not(graph, isInOther);
  };
  return collection(graph, "set", guardLeaves(graph, members, guardOf));
}

function uniteSets(graph: Graph, sets: readonly Node[]): Node | undefined {
  let members: readonly Node[] = [];
  for (const { op, args, value } of sets) {
    if (op === "set") members = members.concat(args);
    else if (op === "const" && value instanceof RegoSet)
      members = members.concat(value.values().map((member) => graph.constant(member)));
    else return undefined;
  }
  return collection(graph, "set", members);
}

/** Counting needs to know which elements are there, and not what they are. */
function countByShape(graph: Graph, subject: Node): Node | undefined {
  if (subject.op === "tuple") return when(graph, defined(graph, subject), graph.constant(subject.args.length));
  const marks = countedParts(graph, subject)?.flatMap(({ guard, term }) =>
    guarded(graph, and(graph, [guard, defined(graph, term)]), [TRUE]),
  );
  return marks && callBuiltin(graph, "count", [collection(graph, "array", marks)]);
}

/** The parts of a collection that count one each. Undefined if they cannot be listed, or are already just `true`. */
function countedParts(graph: Graph, subject: Node): Alternative[] | undefined {
  if (subject.op === "put") return fieldsOf(graph, subject)?.map(({ term }) => ({ guard: TRUE, term }));
  const parts = subject.op === "array" || subject.op === "set" ? guardedLeaves(graph, subject.args) : undefined;
  if (parts === undefined || parts.every(({ term }) => term === TRUE)) return undefined;
  if (subject.op === "array") return parts;
  if (!parts.every(({ term }) => term.op === "const")) return undefined;
  const members = parts.map(({ term }) => term.value);
  return paidSet(graph.context, members).size === members.length ? parts : undefined;
}

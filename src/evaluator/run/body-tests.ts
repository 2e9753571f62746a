import { elementsOf } from "../../rego/builtins/cost.ts";
import { ExactNumber, plainNumber } from "../../rego/number.ts";
import { entriesOf, isArray, type Value } from "../../rego/value.ts";
import type { Effects } from "./effects.ts";
import { constantOf, dataSlot, type Routine, refsOf, type Step, type StepOf, stepsOf, type ValueRef } from "./steps.ts";

export type Scalar = string | number | boolean | null;

/** A part of one of a routine's parameters, such as `input.path[0]`. */
export interface Field {
  readonly parameter: number;
  readonly keys: readonly Scalar[];
}

/** What is tested of a field: its value, any of its elements, an end of its text, or the text between two delimiters. */
export type Aspect =
  | { readonly kind: "value" | "element" | "prefix" | "suffix" }
  | { readonly kind: "segment"; readonly delimiter: string; readonly at: number };

/** A body does nothing unless this aspect of the field is one of `values`. */
export interface BodyTest {
  readonly field: Field;
  readonly aspect: Aspect;
  readonly values: readonly Scalar[];
}

/** Undefined for a collection, and for a number that equals no JavaScript number. */
export function scalarOf(value: Value | undefined): Scalar | undefined {
  const plain = value instanceof ExactNumber ? plainNumber(value) : value;
  return typeof plain === "object" && plain !== null ? undefined : plain;
}

/**
 * The tests that a body makes before it does anything that could write or conflict. A conflict does not count where an
 * earlier body starts in just the same way, since that one will meet it.
 * @param starts The `signatureOf` each such start so far. This body's is added.
 */
export function leadingTests(
  routine: Routine,
  body: readonly Step[],
  effects: Effects,
  starts: Set<string>,
): BodyTest[] {
  const fields = new Map<ValueRef, Field>();
  for (let parameter = 0; parameter < routine.parameters; parameter++) {
    if (parameter !== dataSlot) fields.set(parameter, { parameter, keys: [] });
  }
  /** For the item of a loop, the field that it comes from. */
  const collections = new Map<ValueRef, Field>();
  /** For the result of a built-in, what must hold for it to be true. */
  const implied = new Map<ValueRef, BodyTest[]>();
  const opened = new Set<number>();
  const tests: BodyTest[] = [];
  const passed: Step[] = [];

  function repeatsEarlierBody(): boolean {
    const start = signatureOf(routine, passed);
    if (start === undefined || starts.has(start)) return start !== undefined;
    starts.add(start);
    return false;
  }

  function compare(kind: "equal" | "differ", ref: ValueRef, constant: Value | undefined): void {
    if (constant === (kind === "equal")) tests.push(...(implied.get(ref) ?? []));
    if (kind === "differ" || constant === undefined) return;
    const field = fields.get(ref);
    tests.push(...testOf(field, "value", [constant]), ...testOf(collections.get(ref), "element", [constant]));
    if (field === undefined || !isArray(constant)) return;
    for (const [at, item] of constant.slice(0, maxTestedItems).entries()) {
      tests.push(...testOf({ ...field, keys: [...field.keys, at] }, "value", [item]));
    }
  }

  function follow(steps: readonly Step[]): void {
    for (const step of steps) {
      const isLoop = step.kind === "scan" && step === steps.at(-1);
      passed.push(isLoop ? { ...step, steps: [] } : step);
      if (isLoop) {
        const field = fields.get(step.collection);
        if (field) collections.set(step.item, field);
        follow(step.steps);
      } else if (!effects.leavesNoTrace(step, opened) && !repeatsEarlierBody()) return;
      else if (step.kind === "get") {
        const [parent, key] = [fields.get(step.collection), constantOf(routine, step.key)];
        const isPlainKey = typeof key === "string" || typeof key === "number";
        if (parent && isPlainKey && !step.isStored) fields.set(step.target, { ...parent, keys: [...parent.keys, key] });
      } else if (step.kind === "builtin") implied.set(step.target, testsOfCall(routine, step, fields));
      else if (step.kind === "equal" || step.kind === "differ") {
        compare(step.kind, step.a, constantOf(routine, step.b));
        compare(step.kind, step.b, constantOf(routine, step.a));
      }
    }
  }

  follow(body);
  return tests;
}

/** Equal only for steps that do the same and write nothing. Undefined where that is not easily told. */
function signatureOf(routine: Routine, steps: readonly Step[]): string | undefined {
  const parts = stepsOf(steps).map((step) => {
    const operands = refsOf(step).map((ref) => (ref < 0 ? constantOf(routine, ref) : [ref]));
    const hasOddConstant = refsOf(step).some(
      (ref, at) => ref < 0 && ["object", "undefined"].includes(typeof operands[at]),
    );
    const details = hasOddConstant ? undefined : detailsOf(step);
    return details && [step.kind, operands, details];
  });
  return parts.includes(undefined) ? undefined : JSON.stringify(parts);
}

function detailsOf(step: Step): unknown[] | undefined {
  switch (step.kind) {
    case "get":
      return step.doubt ? undefined : [step.target, step.isStored, step.isPlain];
    case "builtin":
    case "call":
      return [step.target, step.name];
    case "equal":
    case "differ":
      return [step.isPlain];
    case "defined":
      return [];
    case "block":
      return [step.isNegated, step.steps.length];
    case "scan":
      return [step.key, step.item, step.steps.length];
    default:
      return undefined;
  }
}

/** Of `input.path == ["api", "users"]`. */
const maxTestedItems = 8;

function testOf(
  field: Field | undefined,
  kind: Exclude<Aspect["kind"], "segment">,
  given: readonly Value[],
): BodyTest[] {
  if (field === undefined) return [];
  const values = given.map(scalarOf);
  const isTestable = (value: Scalar | undefined): value is Scalar =>
    kind === "prefix" || kind === "suffix" ? typeof value === "string" : value !== undefined;
  return values.every(isTestable) ? [{ field, aspect: { kind }, values }] : [];
}

function testsOfCall(routine: Routine, { name, args }: StepOf<"builtin">, fields: Map<ValueRef, Field>): BodyTest[] {
  const [a, b] = args.map((arg) => constantOf(routine, arg));
  const [first, second, third] = args.map((arg) => fields.get(arg));
  switch (name) {
    case "internal.member_2":
      if (a !== undefined) return testOf(second, "element", [a]);
      return b === undefined ? [] : testOf(first, "value", elementsOf(b) ?? entriesOf(b).map((entry) => entry[1]));
    case "startswith":
    case "strings.any_prefix_match":
      return b === undefined ? [] : testOf(first, "prefix", elementsOf(b) ?? [b]);
    case "endswith":
    case "strings.any_suffix_match":
      return b === undefined ? [] : testOf(first, "suffix", elementsOf(b) ?? [b]);
    case "glob.match":
      return typeof a === "string" && third ? testsOfGlob(third, a, b) : [];
    default:
      return [];
  }
}

/** `*.eu.example.org` needs `eu` as the second segment. Past a `**`, a class or a choice, places are not known. */
function testsOfGlob(field: Field, pattern: string, delimiters: Value | undefined): BodyTest[] {
  const [start = "", fixed = ""] = [/^[^*?[{\\]*/, /^(?:[^*[{\\]|\*(?!\*))*/].map((part) => part.exec(pattern)?.[0]);
  const tests = testOf(field, "prefix", [start]);
  const [delimiter = ".", other] = isArray(delimiters) ? delimiters : [null];
  if (typeof delimiter !== "string" || other !== undefined || !/^[^*?]$/.test(delimiter)) return tests;
  const segments = fixed.split(delimiter).slice(0, fixed === pattern ? undefined : -1);
  for (const [at, segment] of segments.slice(0, maxTestedItems).entries()) {
    if (!/[*?]/.test(segment)) tests.push({ field, aspect: { kind: "segment", delimiter, at }, values: [segment] });
  }
  return tests;
}

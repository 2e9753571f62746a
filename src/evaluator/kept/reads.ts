import { outsideBuiltins } from "../../rego/builtins/outside.ts";
import {
  constantOf,
  firstArgumentSlot,
  type Routine,
  refsOf,
  resultCell,
  type Step,
  type StepOf,
  stepsOf,
  type ValueRef,
} from "../run/steps.ts";
import {
  argument,
  type Origin,
  Place,
  partOf,
  placeOnly,
  placesIn,
  seeCompared,
  seeTested,
  seeWhole,
} from "./places.ts";

/** All that a routine may depend on besides `data`, whichever way it runs. */
export interface Reads {
  readonly input: Place;
  readonly readsClock: boolean;
  /** Whether it calls out, or is too tangled to tell. */
  readonly readsOutside: boolean;
}

/** The origins of one body's slots. Each body uses the same slots for values of its own. */
class Slots {
  /** Set if a slot is assigned twice, or read before it is assigned. Its origin may then be the wrong one. */
  isTangled = false;
  readonly #origins = new Map<number, Origin | undefined>();

  constructor({ parameters }: Routine, args: readonly (Origin | undefined)[]) {
    for (let slot = 0; slot < parameters; slot++) this.set(slot, args[slot]);
  }

  get(ref: ValueRef): Origin | undefined {
    this.isTangled ||= ref >= 0 && !this.#origins.has(ref);
    return this.#origins.get(ref);
  }

  set(slot: number, origin: Origin | undefined): void {
    this.isTangled ||= this.#origins.has(slot);
    this.#origins.set(slot, origin);
  }
}

const clockBuiltins: ReadonlySet<string> = new Set(["time.now_ns", "io.jwt.decode_verify"]);
const copyingFormat = /^(?:[^%]|%[sv%])*$/;

const maxDepth = 200;
const maxVisitedSteps = 2_000_000;

/** Follows `input` through the steps. A use that is not known here to see less counts as seeing the whole value. */
export function readsOf(start: Routine, find: (name: string) => Routine): Reads {
  const reads = { input: new Place([]), readsClock: false, readsOutside: false };
  const results = new Map<Routine, Map<string, Origin | undefined | "running">>();
  let visitedSteps = 0;

  /** Gives the origin of the routine's result. */
  function follow(routine: Routine, args: readonly (Origin | undefined)[], depth: number): Origin | undefined {
    const calls = results.get(routine) ?? new Map<string, Origin | undefined | "running">();
    results.set(routine, calls);
    const signature = JSON.stringify(args.map((arg) => arg && "place" in arg && [arg.kind, arg.place.path]));
    const known = calls.get(signature);
    if (known === "running" || depth > maxDepth || visitedSteps > maxVisitedSteps) {
      reads.readsOutside = true;
      return undefined;
    }
    if (calls.has(signature)) return known;
    calls.set(signature, "running");

    const steps = stepsOf(routine.bodies);
    visitedSteps += steps.length;
    const returned = soleResult(routine, steps);
    let result: Origin | undefined;
    for (const body of routine.bodies) {
      const slots = new Slots(routine, args);
      // Looked up once the body ends, since a `switch` or a `group` uses slots that are assigned inside it.
      const usedWhole: ValueRef[] = [];
      for (const step of stepsOf([body])) {
        let origin: Origin | undefined;
        if (step === returned) result = slots.get(returned.value);
        else if (step.kind === "call") origin = followCall(step, slots, depth);
        else if (step.kind === "group") {
          seeWhole(followCall(step, slots, depth));
          usedWhole.push(...step.keys, step.otherwise.result);
        } else origin = followStep(routine, step, slots, usedWhole);
        if ("target" in step) slots.set(step.target, origin);
        if (step.kind !== "builtin") continue;
        reads.readsClock ||= clockBuiltins.has(step.name);
        reads.readsOutside ||= Object.hasOwn(outsideBuiltins, step.name);
      }
      for (const ref of usedWhole) seeWhole(slots.get(ref));
      reads.readsOutside ||= slots.isTangled;
    }
    seeTested(result);
    calls.set(signature, result);
    return result;
  }

  function followCall({ name, args }: StepOf<"call" | "group">, slots: Slots, depth: number): Origin | undefined {
    const callee = find(name);
    const passed = args.map((ref, at) => (at < firstArgumentSlot ? placeOnly : argument)(slots.get(ref)));
    const result = follow(callee, passed, depth + 1);
    if (callee.keyed === undefined) return result;
    const whole = find(callee.keyed.whole);
    seeWhole(follow(whole, passed.slice(0, whole.parameters), depth + 1));
    return seeWhole(result);
  }

  seeWhole(follow(start, [{ kind: "place", place: reads.input }], 0));
  return reads;
}

/** Gives the origin of the step's target. */
function followStep(routine: Routine, step: Step, slots: Slots, usedWhole: ValueRef[]): Origin | undefined {
  switch (step.kind) {
    case "get": {
      const [collection, key] = [slots.get(step.collection), constantOf(routine, step.key)];
      usedWhole.push(step.key);
      const isField = collection?.kind === "place" && typeof key === "string" && !step.isStored;
      return isField ? { kind: "place", place: collection.place.field(key) } : partOf(collection);
    }
    case "builtin":
      return followBuiltin(routine, step, slots);
    case "scan":
      slots.set(step.key, undefined);
      slots.set(step.item, partOf(slots.get(step.collection)));
      return undefined;
    case "literal": {
      const items = step.items.map((ref) => slots.get(ref));
      const places = new Set(
        items.flatMap((item) => (step.type === "array" ? placesIn(item) : (seeWhole(item) ?? []))),
      );
      for (const place of places) place.isTested = true;
      return places.size > 0 ? { kind: "list", places: [...places] } : undefined;
    }
    case "equal":
    case "differ":
      seeCompared(slots.get(step.a), slots.get(step.b), constantOf(routine, step.b));
      seeCompared(slots.get(step.b), slots.get(step.a), constantOf(routine, step.a));
      return undefined;
    case "defined":
    case "undefined":
    case "isCollection":
      seeTested(slots.get(step.operand));
      return undefined;
    default:
      for (const ref of refsOf(step)) usedWhole.push(ref);
      return undefined;
  }
}

function followBuiltin(routine: Routine, step: StepOf<"builtin">, slots: Slots): Origin | undefined {
  const [first, second] = step.args.map((ref) => slots.get(ref));
  const format = constantOf(routine, step.args[0] ?? 0);
  const joins =
    step.name === "concat" || (step.name === "sprintf" && typeof format === "string" && copyingFormat.test(format));
  if (joins && second?.kind === "list") {
    seeWhole(first);
    for (const place of second.places) place.comparedWith ??= new Set();
    return { kind: "text", places: second.places };
  }
  if (step.name === "startswith") {
    seeWhole(first);
    seeCompared(second, first, undefined);
    for (const place of placesIn(second)) place.isPrefix = true;
  } else for (const ref of step.args) seeWhole(slots.get(ref));
  return undefined;
}

/** The write of a rule such as `user := input.user`, which hands a value on without looking at it. */
function soleResult(routine: Routine, steps: readonly Step[]): StepOf<"write"> | undefined {
  const writes = steps.filter((step) => step.kind === "write");
  const [write] = writes;
  const isPlain = routine.result === "once" && writes.length === 1 && !steps.some((step) => step.kind === "scan");
  return isPlain && write?.cell === resultCell && write.keys.length === 0 ? write : undefined;
}

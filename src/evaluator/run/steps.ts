import type { Value } from "../../rego/value.ts";
import type { CollectionType } from "../terms/collections.ts";
import type { Source } from "../tree/tree.ts";

// The form in which rules are run. Each slot is assigned in one place, constants are made once, and there are no breaks:
// a step either goes on or leaves its block. What must outlive a block is written to a cell.

/** Where a step finds a value: 0, 1, 2… are slots of the frame, and -1, -2… are the routine's constants. */
export type ValueRef = number;

/** Every routine takes `input` and `data` first. What `with` has replaced, a function's arguments and a rule's bound keys follow. */
export const inputSlot = 0;
export const dataSlot = 1;
export const firstArgumentSlot = 2;

/** The cell that holds a routine's result. */
export const resultCell = 0;
/** The cell that holds the value of an `else` chain, until that is written to the result. */
export const elseCell = 1;

/** In a `last` cell the last write stands. In a `once` cell two different values conflict. */
export type CellType = "last" | "once" | CollectionType;

/** A step that leaves its block if what it computes is undefined. */
interface Computes {
  readonly target: number;
  /** The next guard implies that the target is defined: `input.a == 1` needs no `defined(input.a)` before it. */
  isImplied?: boolean;
}

/** A block is skipped once `cell` holds `value`: if `allow` is true, a body that only sets it to true adds nothing. */
export interface Goal {
  readonly cell: number;
  readonly value: ValueRef;
}

export interface ScanFacts {
  readonly usesKey: boolean;
  /** Whether it appends to an array that was made before it, so that the order of its turns can show. */
  readonly fillsArray: boolean;
}

/** Why there is no answer that is sure to be OPA's, and what to write instead. */
export interface Refusal {
  readonly reason: string;
  readonly help?: string;
}

/** Asked of each routine that the entrypoint can reach, since what OPA has cached depends on what else it evaluates. */
export type RoutineTest = (routine: Routine) => boolean;

/** A refusal that holds only if the entrypoint can reach a routine that passes the test. */
export interface Doubt extends Refusal {
  readonly ifReached: RoutineTest;
}

/** Steps with no loop among them that give a value. If one fails, there is none. */
export interface Arm {
  readonly steps: readonly Step[];
  readonly result: ValueRef;
}

export type Step = { source?: Source } & (
  | (Computes & {
      kind: "get";
      collection: ValueRef;
      key: ValueRef;
      /** OPA's store converts the key to the type that the collection has. `doubt` applies where that finds something. */
      isStored?: boolean;
      doubt?: Doubt | undefined;
      /** The collection counts for its value alone, even if a literal with equal keys made it. So it is for `equal`. */
      isPlain?: boolean;
      /** It reads stored data, whose keys the next step lists. */
      isListed?: boolean;
      position?: string;
    })
  | (Computes & { kind: "builtin"; name: string; args: readonly ValueRef[]; position: string })
  | (Computes & { kind: "call"; name: string; args: readonly ValueRef[] })
  /** Takes the arm whose key is spelt as `key` is. */
  | { kind: "switch"; key: ValueRef; arms: readonly (Arm & { key: Value })[]; otherwise: Arm; target: number }
  /** A comprehension, made from those rows of the routine `name` that have `keys`. `otherwise` makes it by itself. */
  | {
      kind: "group";
      name: string;
      args: readonly ValueRef[];
      keys: readonly ValueRef[];
      type: CollectionType;
      otherwise: Arm;
      target: number;
    }
  | { kind: "equal" | "differ"; a: ValueRef; b: ValueRef; isPlain?: boolean }
  | { kind: "defined" | "undefined" | "isCollection"; operand: ValueRef }
  | { kind: "literal"; type: CollectionType; items: readonly ValueRef[]; target: number }
  /** Objects are merged deeply, and otherwise `a` wins if it is defined. */
  | { kind: "merge"; a: ValueRef; b: ValueRef; target: number }
  /** `doubt` applies where an object takes the place of an object. */
  | {
      kind: "with";
      base: ValueRef;
      path: readonly string[];
      value: ValueRef;
      doubt?: Doubt | undefined;
      target: number;
    }
  | { kind: "open"; cell: number; type: CellType }
  | { kind: "write"; cell: number; keys: readonly ValueRef[]; value: ValueRef; isMember: boolean }
  | { kind: "read"; cell: number; target: number }
  /** `else` and `default`: goes on where the cell has no value, so what follows cannot conflict with what came before. */
  | { kind: "otherwise"; cell: number }
  /** A negated block goes on where its steps, among which is no loop, would not all succeed. */
  | { kind: "block"; steps: readonly Step[]; isNegated?: boolean }
  | ({ kind: "scan"; collection: ValueRef; key: number; item: number; steps: readonly Step[] } & ScanFacts)
  /** Goes on if the entrypoint can reach a routine that passes the test. */
  | { kind: "reaches"; test: RoutineTest }
  | { kind: "stop" }
  /** Under a guard, one that `isConditional` makes the residual fail where the guard holds. Any other ends the run. */
  | ({ kind: "refuse"; isConditional?: boolean } & Refusal)
);

export type StepOf<Kind extends Step["kind"]> = Step & { readonly kind: Kind };

/** A rule, a function or an entrypoint. Its result is in `resultCell`. */
export interface Routine {
  readonly name: string;
  /** For a rule, in whatever way it is called, its path under `data`. Its values are secret if that path is. */
  readonly rulePath?: readonly string[] | undefined;
  /** What sets it apart from the other routines for the same rule or function. */
  readonly variant?: { readonly document: string; readonly boundKeys: number; readonly mocks: readonly string[] };
  readonly keyed?: Keyed | undefined;
  readonly parameters: number;
  readonly result: CellType;
  /** One block for each body, with its `else` branches. */
  readonly bodies: readonly StepOf<"block">[];
  readonly slots: number;
  readonly constants: readonly (Value | undefined)[];
}

/** Of a routine that makes only the part of a rule that `rule[key]` asks for. */
export interface Keyed {
  /** The routine that makes all of the rule. */
  readonly whole: string;
  /** How many of the parameters, at the end, are keys. */
  readonly keyCount: number;
  /** Whether the whole rule could give another answer for a key. */
  readonly mayDiffer: boolean;
  /** Whether a body loops before it can use the key, and so does that work again for each key. */
  readonly rescans: boolean;
}

/** Every step in `steps`, each before those inside it. */
export function stepsOf(steps: readonly Step[], found: Step[] = []): Step[] {
  for (const step of steps) {
    found.push(step);
    if (step.kind === "block" || step.kind === "scan") stepsOf(step.steps, found);
    for (const arm of armsOf(step)) stepsOf(arm.steps, found);
  }
  return found;
}

function armsOf(step: Step): readonly Arm[] {
  if (step.kind === "switch") return [...step.arms, step.otherwise];
  return step.kind === "group" ? [step.otherwise] : [];
}

const strictKinds: readonly Step["kind"][] = ["get", "builtin", "equal", "differ", "isCollection", "defined"];

/** Adds a step to a block, and notes what it does with the value of the one before it. */
export function appendStep(steps: Step[], step: Step): void {
  const last = steps.at(-1);
  if (strictKinds.includes(step.kind) && (last?.kind === "get" || last?.kind === "builtin" || last?.kind === "call")) {
    last.isImplied = refsOf(step).includes(last.target);
  }
  if (last?.kind === "get" && last.isStored && listedBy(step) === last.target) last.isListed = true;
  steps.push(step);
}

function listedBy(step: Step): ValueRef | undefined {
  if (step.kind === "scan") return step.fillsArray ? undefined : step.collection;
  return step.kind === "builtin" && (step.name === "count" || step.name === "object.keys") ? step.args[0] : undefined;
}

export function constantOf(routine: Routine, ref: ValueRef): Value | undefined {
  return ref < 0 ? routine.constants[~ref] : undefined;
}

/** What a step reads. */
export function refsOf(step: Step): readonly ValueRef[] {
  switch (step.kind) {
    case "get":
      return [step.collection, step.key];
    case "builtin":
    case "call":
      return step.args;
    case "switch":
      return [step.key, ...armsOf(step).map((arm) => arm.result)];
    case "group":
      return [...step.args, ...step.keys];
    case "equal":
    case "differ":
    case "merge":
      return [step.a, step.b];
    case "defined":
    case "undefined":
    case "isCollection":
      return [step.operand];
    case "literal":
      return step.items;
    case "with":
      return [step.base, step.value];
    case "write":
      return [...step.keys, step.value];
    case "scan":
      return [step.collection];
    default:
      return [];
  }
}

import { Budget } from "../../rego/budget.ts";
import { type KeyLists, recallFieldNames } from "../../rego/builtins/once.ts";
import { type PlainObject, RegoSet, type Value } from "../../rego/value.ts";
import { Node } from "../../residual/node.ts";
import type { Callable } from "../run/callables.ts";
import type { Keeper, Outcome, Run } from "../run/run.ts";
import { dataSlot, inputSlot, type Routine } from "../run/steps.ts";
import { FALSE, type Graph, type Held } from "../terms/graph.ts";
import { Key } from "./key.ts";
import type { Place } from "./places.ts";
import { bytesOf, type Sightings, type Store } from "./store.ts";

export interface KeptValue {
  readonly bytes: number;
  readonly value: Value | undefined;
  /** The literals in it whose order OPA may see differently. */
  readonly looseLiterals: readonly Value[];
  /** The run that made it, and its steps until then, which cover all that the rule called. */
  readonly maker: symbol;
  readonly steps: number;
}

/** A rule that has been slow enough to be worth a key. */
export interface CostlyRule {
  readonly prefix: string;
  readonly input: Place;
  readonly isDataOnly: boolean;
  /** The most that a key may cost, in characters. */
  readonly maxKeyLength: number;
  /** Since the last hit. */
  misses: number;
}

/** One entrypoint with one set of unknowns and secrets, over one revision of the data. */
export interface ValueScope {
  readonly isPartial: boolean;
  /** `false` for a rule whose value may not be kept. */
  readonly rules: Map<Routine, CostlyRule | false>;
  /** What a rule reads of the input; undefined if it depends on anything else but `data`. */
  inputOf(routine: Routine): Place | undefined;
  newPrefix(): string;
  readonly ofData: Store<KeptValue>;
  readonly ofInput: Store<KeptValue>;
  readonly sightings: Sightings;
  readonly keyLists: KeyLists;
}

/** Some 20 µs. A cheaper rule is not worth looking up. */
const minSteps = 1000;
const stepsPerKeyCharacter = 16;
const maxKeyLength = 4096;
/** Measuring a value must not cost more than making it did. */
const maxBytesPerStep = 32;

/** After this many misses in a row, only one call in `retryEvery` is looked up. */
const maxMisses = 1000;
const retryEvery = 16;

/** One decision's use of the rules' kept values. */
export class RuleValues implements Keeper {
  /** Of each partial evaluation that the decision took. */
  readonly graphs: Graph[] = [];
  /** The steps that hits have saved, at most. */
  savedSteps = 0;
  /** Whether the decision has had an array, object or set that later ones will get too. */
  sharesCollection = false;
  readonly #scope: ValueScope;
  readonly #known: Value | undefined;
  readonly #budgets: Budget[] = [];
  #savedByMaker: Map<symbol, number> | undefined;
  #maker: symbol | undefined;
  #input: Held;
  #data: Held;

  constructor(scope: ValueScope, known: Value | undefined) {
    this.#scope = scope;
    this.#known = known;
  }

  /** At least as many steps as the costliest evaluation would have taken with nothing kept. */
  get steps(): number {
    return this.#budgets.reduce((most, { spent }) => Math.max(most, spent), 0) + this.savedSteps;
  }

  begin({ context }: Run, input: Held, data: Held, graph: Graph | undefined): void {
    if (graph) this.graphs.push(graph);
    if (context instanceof Budget) this.#budgets.push(context);
    this.#input = input;
    this.#data = data;
    this.#maker = undefined;
  }

  willList(run: Run, data: Held, object: PlainObject): void {
    if (data === this.#data) recallFieldNames(run.context, object, this.#scope.keyLists);
  }

  evaluate(run: Run, routine: Routine, args: readonly Held[], callable: Callable): Outcome {
    const scope = this.#scope;
    const budget = this.#budgets.at(-1);
    let rule = scope.rules.get(routine);
    if (rule === false || budget === undefined || args[dataSlot] !== this.#data) return callable(run, args);
    const isOwnInput = args[inputSlot] === this.#input;
    let key = rule && (isOwnInput || rule.isDataOnly) ? this.#keyFor(rule) : undefined;
    const kept = rule && key && (rule.isDataOnly ? scope.ofData : scope.ofInput).get(key.text);
    if (rule && kept) {
      rule.misses = 0;
      this.sharesCollection ||= typeof kept.value === "object";
      return this.#reuse(run, kept);
    }

    const before = budget.spent;
    const outcome = callable(run, args);
    const steps = budget.spent - before;
    const { value, conflict, usesGraph } = outcome;
    // Skipping what made nodes would number the later ones differently, and their numbers order a residual's lists.
    if (steps < minSteps || (usesGraph && scope.isPartial)) return outcome;
    if (value instanceof Node || conflict !== FALSE || run.collidingLiterals) return outcome;
    if (rule === undefined) {
      rule = costlyRule(scope, routine, steps);
      scope.rules.set(routine, rule);
      key = rule && (isOwnInput || rule.isDataOnly) ? this.#keyFor(rule) : undefined;
    }
    if (rule && key && (rule.isDataOnly || scope.sightings.count(key.text) > 1)) {
      const store = rule.isDataOnly ? scope.ofData : scope.ofInput;
      const maxBytes = Math.min(store.maxEntryBytes, steps * maxBytesPerStep);
      const entry = this.#entryFor(run, value, key, maxBytes, budget.spent);
      if (entry) store.set(key.text, entry);
      else scope.rules.set(routine, false);
      this.sharesCollection ||= typeof entry?.value === "object";
    }
    return outcome;
  }

  #keyFor(rule: CostlyRule): Key | undefined {
    if (++rule.misses > maxMisses && rule.misses % retryEvery !== 0) return undefined;
    const key = new Key(rule.maxKeyLength);
    key.text = rule.prefix;
    if (!rule.isDataOnly) key.addRead(rule.input, this.#known);
    return key.isTooLong ? undefined : key;
  }

  #reuse(run: Run, { value, looseLiterals, maker, steps }: KeptValue): Outcome {
    this.#savedByMaker ??= new Map();
    const counted = this.#savedByMaker.get(maker) ?? 0;
    this.#savedByMaker.set(maker, Math.max(counted, steps));
    this.savedSteps += Math.max(0, steps - counted);
    for (const literal of looseLiterals) {
      run.looseLiterals ??= new Set();
      run.looseLiterals.add(literal);
    }
    return { value, conflict: FALSE, usesGraph: false };
  }

  /** Undefined if the value is too large, or could change: a collection from the input can, at its owner's hands. */
  #entryFor(run: Run, value: Value | undefined, key: Key, maxBytes: number, spent: number): KeptValue | undefined {
    const borrowed = new Set(key.collections);
    const looseLiterals: Value[] = [];
    let mayChange = false;
    const bytes = bytesOf(value, maxBytes, (collection) => {
      mayChange ||= borrowed.has(collection) || hasRepeats(collection);
      if (run.looseLiterals?.has(collection)) looseLiterals.push(collection);
    });
    if (mayChange || bytes > maxBytes) return undefined;
    this.#maker ??= Symbol();
    return { bytes, value, looseLiterals, maker: this.#maker, steps: spent + this.savedSteps };
  }
}

function costlyRule(scope: ValueScope, routine: Routine, steps: number): CostlyRule | false {
  const input = scope.inputOf(routine);
  if (input === undefined) return false;
  return {
    prefix: scope.newPrefix(),
    input,
    isDataOnly: !input.isSeen,
    maxKeyLength: Math.min(maxKeyLength, steps / stepsPerKeyCharacter),
    misses: 0,
  };
}

/** A loop may meet a small set's member twice, but only until somebody has asked the set for its size or a member. */
function hasRepeats(collection: Value): boolean {
  if (!(collection instanceof RegoSet)) return false;
  const members = collection.looseValues();
  return members instanceof Set && new RegoSet(members).size < members.size;
}

import { ProvisoError } from "../../errors.ts";
import type { KeyLists } from "../../rego/builtins/once.ts";
import type { KeyPath } from "../../rego/key-path.ts";
import { isPlainObject, lookup, type Value } from "../../rego/value.ts";
import { type DecisionCore, defaultMaxSteps } from "../../residual/decision.ts";
import { decidePartially, type PartialRequest } from "../decide.ts";
import type { Program } from "../program.ts";
import type { Keeper } from "../run/run.ts";
import type { Routine } from "../run/steps.ts";
import { checkLife } from "../terms/narrow/life.ts";
import { parseUnknowns } from "../terms/unknowns.ts";
import { decideForToken, type RequestWithSecrets, type TokenDecision } from "../token.ts";
import { isRequestName } from "../unseen/absent-fields.ts";
import { KeptDecisions } from "./decisions.ts";
import { blankablePlaces, Key } from "./key.ts";
import type { Place } from "./places.ts";
import { type KeptValue, RuleValues, type ValueScope } from "./rule-values.ts";
import { Sightings, Store } from "./store.ts";
import { copyOf } from "./template.ts";

const maxBytes = { decisions: 8 << 20, valuesOfInput: 4 << 20, valuesOfData: 64 << 20 };
const maxKeyLength = 4096;
const maxScopes = 500;
const maxScopeNameLength = 2000;

interface Scope extends ValueScope {
  readonly prefix: string;
  readonly unknowns: readonly KeyPath[];
  blankable?: ReadonlySet<Place>;
}

/** Decides over one revision of the data, and keeps what later decisions can use again. It changes no answer. */
export class KeptWork {
  readonly #program: Program;
  readonly #data: Value;
  readonly #scopes = new Map<string, Scope>();
  readonly #sightings = new Sightings();
  readonly #decisions = new KeptDecisions(maxBytes.decisions, this.#sightings);
  readonly #ofData = new Store<KeptValue>(maxBytes.valuesOfData);
  readonly #ofInput = new Store<KeptValue>(maxBytes.valuesOfInput);
  readonly #keyLists: KeyLists = new WeakMap();
  readonly #isOn: boolean;
  #prefixes = 0;

  /** @param isOn False for data that may not be walked, or kept from. */
  constructor(program: Program, data: Value, isOn: boolean) {
    this.#program = program;
    this.#data = data;
    this.#isOn = isOn;
  }

  evaluate(entrypoint: string, input: Value | undefined, now: number | undefined): Value | undefined {
    const run = (keeper?: Keeper) => this.#program.evaluate(entrypoint, { input, data: this.#data, now, keeper });
    const scope = this.#scope(entrypoint, "full", entrypoint, []);
    return scope ? withValues(new RuleValues(scope, input), run) : run();
  }

  decidePartially(entrypoint: string, request: Pick<PartialRequest, "input" | "unknowns">): DecisionCore {
    const { input, unknowns } = request;
    const run = (known: Value | undefined, keeper?: Keeper) =>
      decidePartially(this.#program, entrypoint, { input: known, data: this.#data, unknowns, keeper });
    const scope = this.#scope(entrypoint + JSON.stringify(unknowns), "partial", entrypoint, unknowns);
    if (scope === undefined) return run(input);
    return this.#decide(scope, this.#keyOf(scope, entrypoint, input, true), input, run);
  }

  decideForToken(entrypoint: string, request: Omit<RequestWithSecrets, "data">): TokenDecision {
    const { unknowns, secretData, serviceToken, life } = request;
    const input = request.input ?? {};
    const run = (known: Value | undefined, keeper?: Keeper) =>
      decideForToken(this.#program, entrypoint, {
        ...request,
        input: known,
        data: this.#data,
        keeper,
        keyLists: this.#keyLists,
      });
    const name = entrypoint + JSON.stringify([unknowns, secretData, serviceToken]);
    const scope = isPlainObject(input) ? this.#scope(name, "token", entrypoint, unknowns) : undefined;
    if (scope === undefined) return run(input);
    if (life !== undefined) checkLife(life);
    const isDated = life !== undefined && this.#program.reads(entrypoint).readsClock;
    // A value given in `input.req` is pinned, and so is no longer unknown.
    const key = isDated ? undefined : this.#keyOf(scope, entrypoint, input, lookup(input, "req") === undefined);
    // A token's checks and warnings look at the rest of the input too, but only at the outline of `user`.
    const addOutline = (value: Value | undefined): void => key?.addFields(value, addOutline);
    key?.addFields(input, (field, name) => (name === "user" ? addOutline(field) : key.addWhole(field)));
    return this.#decide(scope, key, input, run);
  }

  #decide(
    scope: Scope,
    key: Key | undefined,
    input: Value | undefined,
    run: (input: Value | undefined, keeper?: Keeper) => TokenDecision,
  ): TokenDecision {
    const evaluate = (known: Value | undefined) => {
      const values = new RuleValues(scope, known);
      const decision = withValues(values, (keeper) => run(known, keeper));
      // A residual holds arrays and objects as they are, and whoever gets it may change them.
      return { decision: values.sharesCollection ? copyOf(decision) : decision, values };
    };
    return key && !key.isTooLong ? this.#decisions.decide(key, input, evaluate) : evaluate(input).decision;
  }

  #keyOf(scope: Scope, entrypoint: string, input: Value | undefined, hasBlanks: boolean): Key | undefined {
    const reads = this.#program.reads(entrypoint);
    if (reads.readsOutside) return undefined;
    scope.blankable ??= blankablePlaces(reads.input, scope.unknowns);
    const key = new Key(maxKeyLength);
    key.text = scope.prefix;
    key.addRead(reads.input, input, hasBlanks ? scope.blankable : undefined);
    // Whether the objects that hold an unknown are there, and are objects.
    for (const path of scope.unknowns) {
      let value = input;
      for (const name of path) {
        key.text += value === undefined ? "-" : isPlainObject(value) ? "+" : "!";
        value = lookup(value, name);
      }
    }
    return key;
  }

  #scope(
    name: string,
    kind: "full" | "partial" | "token",
    entrypoint: string,
    unknowns: readonly string[],
  ): Scope | undefined {
    const known = this.#scopes.get(name);
    if (known || !this.#isOn || name.length > maxScopeNameLength) return known;
    const newPrefix = (): string => `${this.#prefixes++}:`;
    const inputOf = (routine: Routine): Place | undefined => {
      // A decision that calls out is evaluated again after each wait, during which live data may change.
      if (this.#program.reads(entrypoint).readsOutside) return undefined;
      const { input, readsClock, readsOutside } = this.#program.reads(routine);
      return readsClock || readsOutside || (kind === "token" && isWatched(input)) ? undefined : input;
    };
    const scope: Scope = {
      prefix: newPrefix(),
      unknowns: [...(kind === "token" ? [["req"]] : []), ...parseUnknowns(unknowns)],
      isPartial: kind !== "full",
      rules: new Map(),
      inputOf,
      newPrefix,
      ofData: this.#ofData,
      ofInput: this.#ofInput,
      sightings: this.#sightings,
      keyLists: this.#keyLists,
    };
    if (this.#scopes.size >= maxScopes) this.#scopes.clear();
    this.#scopes.set(name, scope);
    return scope;
  }
}

/** Whether `AbsentFields` must see these reads being made. */
function isWatched({ isWhole, comparedWith, fields }: Place): boolean {
  return (
    isWhole || comparedWith !== undefined || [...fields.keys()].some((name) => name === "token" || isRequestName(name))
  );
}

/** Kept values must not lift a decision over the work limit, so one that may have met it is made again without them. */
function withValues<Result>(values: RuleValues, run: (keeper?: Keeper) => Result): Result {
  const mayDiffer = (): boolean => values.savedSteps > 0 && values.steps > defaultMaxSteps;
  try {
    const result = run(values);
    if (!mayDiffer()) return result;
  } catch (error) {
    if (!(error instanceof ProvisoError && mayDiffer())) throw error;
  }
  return run();
}

import { messageOf } from "../../errors.ts";
import { refusalError } from "../../evaluator/run/run.ts";
import type { Tree } from "../../evaluator/tree/tree.ts";
import { type JsonObject, stringifyJson } from "../../rego/json.ts";
import { numberFromText } from "../../rego/number.ts";
import { equal, makeObject, RegoSet, type Value } from "../../rego/value.ts";
import type { DataSummary } from "../data-summary.ts";
import type { Rule, Rules } from "../target.ts";
import { wasmFaults } from "./agreement.ts";
import { declined, type Instance, instantiate, type Module } from "./instance.ts";
import { instrument } from "./instrument.ts";
import { isPlainInput } from "./values.ts";

/** A policy's Wasm module, and what it may be trusted with. */
export interface WasmPolicy {
  readonly module: Module | undefined;
  /** For each rule, its entrypoint's id, or the reason why it has none. */
  readonly entrypoints: ReadonlyMap<Rule, number | string>;
}

/** A `WasmPolicy` with one version of the data. */
export interface WasmEngine {
  /** Why the rule runs on the evaluator; undefined where it runs here. */
  reason(rule: Rule): string | undefined;
  /** The rule's value, or `declined` where the evaluator must answer. It never throws. */
  evaluate(rule: Rule, input: Value | undefined): Value | undefined | typeof declined;
}

/** Data within both limits takes under 32 MiB in Wasm, and some tens of milliseconds to load. */
const maxDataValues = 100_000;
const maxDataCharacters = 2_000_000;

/** Over less data than this, a loop is too short to be worth keeping its result. */
const minValuesForKeeping = 1000;
const keepingReason = "it needs a loop over the data alone, which the evaluator runs once for each revision";

/** Gives the module for these rules, or why there is none. */
export type WasmSource = (rules: readonly string[]) => Promise<Buffer | string>;

/** A `WasmPolicy` that may be yet to come. Until it has, the evaluator answers every rule. */
export interface WasmBuild {
  readonly current: WasmPolicy;
  /** It never rejects, and does not keep the process alive. */
  readonly done: Promise<void>;
  /** Whether Wasm would do work on `data` for each decision that the evaluator does once. */
  repeatsWork(rule: Rule): boolean;
}

export function withoutWasm({ list }: Rules, reason: string): WasmBuild {
  const current = { module: undefined, entrypoints: new Map(list.map((rule) => [rule, reason])) };
  return { current, done: Promise.resolve(), repeatsWork: () => false };
}

/** Starts to build the module for the rules that may run on it. Wasm only makes decisions faster, so nothing here fails. */
export function buildWasm(tree: Tree, rules: Rules, source: WasmSource, report?: (line: string) => void): WasmBuild {
  const shapeFault = wasmFaults(tree);

  function faultOf({ path }: Rule): string | undefined {
    const fault = shapeFault(path);
    const [refusal] = fault === undefined ? rules.program.refusals(JSON.stringify(path)) : [];
    return refusal ? refusalError(refusal, refusal.source).message : fault;
  }

  const faults = new Map(rules.list.map((rule) => [rule, faultOf(rule)]));
  const names = rules.list.filter((rule) => faults.get(rule) === undefined).map((rule) => rule.name);
  const policyOf = (module: Module | undefined, entrypointOf: (rule: Rule) => number | string): WasmPolicy => ({
    module,
    entrypoints: new Map(rules.list.map((rule) => [rule, faults.get(rule) ?? entrypointOf(rule)])),
  });
  let current = policyOf(undefined, () => "its Wasm is still being built");

  async function finish(): Promise<void> {
    const bytes = await source(names);
    if (typeof bytes === "string") {
      report?.(`Every rule will run on the evaluator, since there is no Wasm: ${bytes}`);
      current = policyOf(undefined, () => "OPA could not build it for Wasm");
      return;
    }
    const loaded = await load(bytes);
    if (typeof loaded === "string") current = policyOf(undefined, () => loaded);
    else {
      const { entrypoints, hosted } = loaded.instance;
      const hostFault = wasmFaults(tree, new Set(hosted.values()));
      current = policyOf(
        loaded.module,
        (rule) => hostFault(rule.path) ?? entrypoints[rule.name] ?? "the Wasm module lacks it",
      );
    }
  }

  const repeating = new Map<Rule, boolean>();
  return {
    repeatsWork(rule) {
      if (!repeating.has(rule)) repeating.set(rule, rules.program.loopsOverDataAlone(JSON.stringify(rule.path)));
      return repeating.get(rule) === true;
    },
    get current() {
      return current;
    },
    done: names.length === 0 ? Promise.resolve() : finish().catch(() => undefined),
  };
}

/** A later OPA may write a module that this code does not understand. That costs speed, never an answer. */
async function load(stock: Buffer): Promise<{ module: Module; instance: Instance } | string> {
  try {
    const { bytes, replaced } = await instrument(stock);
    const initialPages = 5 + Math.ceil(stock.length / 65_536);
    const module = { compiled: await WebAssembly.compile(bytes), replaced, initialPages };
    const instance = instantiate(module, "{}");
    const sample = [
      null,
      true,
      -1.5,
      numberFromText("9007199254740993"),
      "é",
      new RegoSet([1, 2]),
      makeObject([[1, []]]),
    ];
    if (!equal(instance.echo(sample), sample)) throw new Error("it lays values out in an unknown way");
    return { module, instance };
  } catch (error) {
    return `the Wasm module cannot be used: ${messageOf(error)}`;
  }
}

/** Loading this many values into Wasm takes about as long as one decision by the evaluator. */
const valuesPerDecision = 100;

/**
 * Some 0.1 ms. Wasm copies the input, copies the arguments of most built-ins, and searches where the evaluator hashes,
 * so the more a decision does the further it falls behind.
 */
const usualMaxWork = 30_000;
/** Some 3 ms, since Wasm cannot look at the clock. The evaluator then starts the decision again. */
const usualMaxFuel = 1_000_000;
const outgrownReason = "one of its decisions was long, and on those the evaluator is faster";

/** A `Rule` lasts as long as its compiled policy, so this outlives a write of data. */
const outgrown = new WeakSet<Rule>();

export interface WasmOptions {
  /** Whether the data may soon be replaced. It is then loaded only once that has had time to pay off. */
  readonly isLive?: boolean;
  /** After a decision that takes more fuel than this, its rule is left to the evaluator. */
  readonly maxWork?: number;
  /** A decision is given up at this much. */
  readonly maxFuel?: number;
}

export function wasmEngine(
  build: WasmBuild,
  data: JsonObject,
  summary: DataSummary,
  { isLive = false, maxWork = usualMaxWork, maxFuel = usualMaxFuel }: WasmOptions = {},
): WasmEngine {
  let fault = dataFault(summary);
  let instance: Instance | undefined;
  let decisionsToWait = isLive ? Math.floor(summary.values / valuesPerDecision) : 0;

  const repeatsWork = (rule: Rule): boolean => summary.values >= minValuesForKeeping && build.repeatsWork(rule);

  /** Made when first needed, so that data which is soon replaced costs nothing. */
  function start(module: Module): Instance | undefined {
    try {
      return instantiate(module, stringifyJson(data));
    } catch (error) {
      fault = `Wasm could not load the data: ${messageOf(error)}`;
      return undefined;
    }
  }

  return {
    reason(rule) {
      const entrypoint = build.current.entrypoints.get(rule);
      if (typeof entrypoint === "string") return entrypoint;
      return fault ?? (repeatsWork(rule) ? keepingReason : outgrown.has(rule) ? outgrownReason : undefined);
    },
    evaluate(rule, input) {
      const { module, entrypoints } = build.current;
      const entrypoint = entrypoints.get(rule);
      if (module === undefined || typeof entrypoint !== "number" || fault !== undefined) return declined;
      if (outgrown.has(rule) || repeatsWork(rule)) return declined;
      // Wasm's built-ins would take absent input for a value.
      if (input === undefined || !isPlainInput(input)) return declined;
      if (decisionsToWait-- > 0) return declined;
      instance ??= start(module);
      const used = instance;
      if (used === undefined) return declined;
      try {
        return used.evaluate(entrypoint, input, maxFuel);
      } catch {
        // A throw leaves the module's stack pointer wrong. The evaluator gives the answer, or the error.
        instance = undefined;
        return declined;
      } finally {
        if (used.lastWork() > maxWork) outgrown.add(rule);
      }
    },
  };
}

function dataFault(summary: DataSummary): string | undefined {
  if (summary.values > maxDataValues || summary.characters > maxDataCharacters) {
    return "the data is too large to be worth a second copy in Wasm";
  }
  if (summary.isGuarded) return "some of the live data is in dispute";
  if (summary.hasOddNumber) return "the data has a number spelt like 1.0 or 1e3, which Wasm mishandles";
  if (summary.hasNumberKey) return "the data has a key that spells a number, which Wasm would not find by that number";
  return undefined;
}

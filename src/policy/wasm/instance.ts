import { createRequire } from "node:module";
import { z } from "zod";
import { Budget } from "../../rego/budget.ts";
import { allBuiltins } from "../../rego/builtins/all.ts";
import { lookup, RegoSet, type Value } from "../../rego/value.ts";
import { fuelExport, mistypedIndex } from "./instrument.ts";
import { readValue, writeValue } from "./values.ts";

// The package's ES module lacks the export `LoadedPolicy` that its types declare; its CommonJS module has it.
const opaWasm: typeof import("@open-policy-agent/opa-wasm") = createRequire(import.meta.url)(
  "@open-policy-agent/opa-wasm",
);

/** In place of an answer that Wasm cannot be trusted to give. */
export const declined = Symbol("declined");

/** One instance of a module, holding one version of the data. After any throw it must be dropped. */
export interface Instance {
  /** The module's ids for its rules. */
  readonly entrypoints: Readonly<Record<string, number>>;
  /** The built-ins that it asks for, by id. */
  readonly hosted: ReadonlyMap<number, string>;
  /** @throws on a conflict, a trap, or the end of its fuel or memory. */
  evaluate(entrypoint: number, input: Value, maxFuel: number): Value | undefined | typeof declined;
  /** The fuel that the last evaluation burnt, counting values moved for built-ins. All of it if those ran out of steps. */
  lastWork(): number;
  /** Writes a value into the module and reads it back. */
  echo(value: Value): Value;
}

/** An instrumented module. */
export interface Module {
  readonly compiled: WebAssembly.Module;
  readonly replaced: ReadonlyMap<number, string>;
  /** Enough pages of 64 KiB for its constants, which opa-wasm's default of 5 may not be. */
  readonly initialPages: number;
}

const maxPages = 1024;
/** Of the built-ins that the host answers. */
const stepsPerFuel = 0.1;
/** For reading what the module says of itself. */
const stepsToStart = 5_000_000;
/** A step of moving values takes as long as this much fuel. */
const fuelPerStep = 12;

const wasmFunction = z.custom<(...args: number[]) => number>((value) => typeof value === "function");
const exportsSchema = z.object({
  builtins: wasmFunction,
  opa_malloc: wasmFunction,
  opa_json_dump: wasmFunction,
  opa_value_parse: wasmFunction,
  opa_heap_ptr_get: wasmFunction,
  opa_wasm_abi_version: z.object({ value: z.literal(1) }),
  [fuelExport]: z.instanceof(WebAssembly.Global),
});
const idsSchema = z.record(z.string(), z.number());

/**
 * Runs the module with opa-wasm, which is wrapped at three points where it cannot be put right from outside:
 *
 * - The imports are ours. Its own hold six built-ins that cannot be replaced, two of them wrong, and pass arguments
 *   through JSON, which rounds integers and turns sets into arrays.
 * - It is told that the module has ABI 1.1. On its path for 1.2 it drops an input of `false`, `0`, `null` or `""`, and
 *   takes input that did not parse for none.
 * - `opa_json_dump` notes where the result is, so that the result too can be read without JSON.
 *
 * @param dataText JSON. Data is set once, since a `setData` that fails corrupts the data before it.
 */
export function instantiate(module: Module, dataText: string): Instance {
  const memory = new WebAssembly.Memory({ initial: module.initialPages, maximum: module.initialPages + maxPages });
  const hosted = new Map(module.replaced);
  /** Arguments that lie in the data, which never changes: a large one is read once. */
  const constants = new Map<number, Value>();
  let view = Buffer.from(memory.buffer);
  let budget = new Budget(stepsToStart);
  let dataEnd = 0;
  let dumped = 0;
  let isSpoilt = false;
  let givenFuel = 0;
  let movingSteps = 0;

  /** Growing the memory empties the old view. */
  function bytes(): Buffer {
    if (view.length === 0) view = Buffer.from(memory.buffer);
    return view;
  }

  function spend(steps: number): void {
    movingSteps += steps;
    budget.spend(steps);
  }

  function read(address: number): Value {
    if (address >= dataEnd) return readValue(bytes(), address, spend);
    const value = constants.get(address) ?? readValue(bytes(), address, spend);
    constants.set(address, value);
    return value;
  }

  function write(text: string): number {
    const length = Buffer.byteLength(text);
    const start = exports.opa_malloc(length);
    bytes().write(text, start);
    const address = exports.opa_value_parse(start, length);
    if (address === 0) throw new Error("Wasm could not parse a built-in's result");
    return address;
  }

  /** The text of a built-in's result. @throws where Wasm must not be trusted to go on from it. */
  function answer(name: string, args: readonly number[]): string | undefined {
    if (name === mistypedIndex) {
      // Under `data`, OPA lets the text "0" index an array.
      const key = read(args[1] ?? 0);
      if (typeof key === "string" && /^[-+.\d]/.test(key)) throw new Error("text may be an index");
      return undefined;
    }
    const builtin = allBuiltins[name];
    if (builtin === undefined) throw new Error(`Wasm asked for the unknown built-in ${name}`);
    const result = builtin(budget, ...args.map(read));
    return result === undefined ? undefined : writeValue(result, spend);
  }

  /** It does not throw through the module, which would cost the instance. The run goes on, and is then discarded. */
  function callHost(id: number, _context: number, ...args: number[]): number {
    let text: string | undefined;
    try {
      if (!isSpoilt) text = answer(hosted.get(id) ?? "", args);
    } catch {
      isSpoilt = true;
    }
    return text === undefined ? 0 : write(text);
  }

  function abort(message: number): never {
    throw new Error(bytes().toString("utf8", message, bytes().indexOf(0, message)));
  }

  const dispatchers = Object.fromEntries([0, 1, 2, 3, 4].map((arity) => [`opa_builtin${arity}`, callHost]));
  const instance = new WebAssembly.Instance(module.compiled, { env: { memory, opa_abort: abort, ...dispatchers } });
  const exports = exportsSchema.parse(instance.exports);
  const fuel = exports[fuelExport];
  for (const [name, id] of Object.entries(idsSchema.parse(read(exports.builtins())))) hosted.set(id, name);

  function dump(address: number): number {
    dumped = address;
    return exports.opa_json_dump(address);
  }

  const wrapped = { exports: { ...instance.exports, opa_json_dump: dump } };
  const policy = new opaWasm.LoadedPolicy({ module: module.compiled, instance: wrapped }, memory, 1);
  policy.setData(new TextEncoder().encode(dataText).slice().buffer);
  dataEnd = exports.opa_heap_ptr_get();

  return {
    entrypoints: idsSchema.parse(policy.entrypoints),
    hosted,
    evaluate(entrypoint, input, maxFuel) {
      givenFuel = maxFuel;
      fuel.value = givenFuel;
      movingSteps = 0;
      budget = new Budget(maxFuel * stepsPerFuel);
      isSpoilt = false;
      const rounded: unknown = policy.evaluate(input, entrypoint)[0]?.result;
      if (isSpoilt) return declined;
      if (rounded === undefined || typeof rounded === "boolean") return rounded;
      const results = read(dumped);
      return results instanceof RegoSet ? lookup(results.values()[0], "result") : undefined;
    },
    lastWork: () =>
      budget.spent > givenFuel * stepsPerFuel ? givenFuel : givenFuel - fuel.value + fuelPerStep * movingSteps,
    echo: (value) => read(write(writeValue(value, spend))),
  };
}

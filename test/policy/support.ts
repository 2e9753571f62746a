import { ProvisoError } from "../../src/errors.ts";
import { compile } from "../../src/policy/compiler/compile.ts";
import { summarise } from "../../src/policy/data-summary.ts";
import { rulesOfTree } from "../../src/policy/rules.ts";
import { readPath } from "../../src/policy/source/folder.ts";
import { buildWasm, wasmEngine } from "../../src/policy/wasm/engine.ts";
import { declined } from "../../src/policy/wasm/instance.ts";
import { checkJson, toJson } from "../../src/rego/json.ts";
import type { Answer } from "../support/opa.ts";

/** The Wasm engine alone, so that the plan evaluator cannot stand in for it unseen. */
export async function wasmOnly(folder: string) {
  const bundle = await compile(await readPath(folder), {});
  const compiled = rulesOfTree(bundle.tree);
  const build = buildWasm(bundle.tree, compiled, bundle.wasm);
  await build.done;
  const engine = wasmEngine(build, bundle.data, summarise(bundle.data), {
    maxWork: Number.POSITIVE_INFINITY,
    maxFuel: 50_000_000,
  });
  const rules = new Map(compiled.list.map((rule) => [rule.name, rule]));
  return (name: string, input: unknown): Answer | "declined" => {
    const rule = rules.get(name);
    if (rule === undefined) throw new Error(`no rule named ${name}`);
    const value = engine.evaluate(rule, checkJson(input, "input"));
    return value === declined ? "declined" : value === undefined ? {} : { value: toJson(value) };
  };
}

/** A decision's outcome in the oracle's terms. */
export function answerOf(decide: () => unknown): Answer {
  try {
    const value = decide();
    return value === undefined ? {} : { value };
  } catch (error) {
    if (error instanceof ProvisoError && error.code === "policy_conflict") return { conflict: true };
    throw error;
  }
}

export async function failureOf(attempt: () => unknown) {
  try {
    await attempt();
  } catch (error) {
    if (error instanceof ProvisoError) return error;
    throw error;
  }
  throw new Error("it did not fail");
}

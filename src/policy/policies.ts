import { createHash, randomUUID } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { messageOf, ProvisoError } from "../errors.ts";
import { refuseUnknownRules } from "../evaluator/data-unknowns.ts";
import { decidePartially } from "../evaluator/decide.ts";
import { explain } from "../evaluator/explain/explain.ts";
import { KeptWork } from "../evaluator/kept/kept-work.ts";
import { tokenResidual } from "../evaluator/token.ts";
import type { Tree } from "../evaluator/tree/tree.ts";
import { checkJson, isJsonObject, type Json, type JsonObject, toJson } from "../rego/json.ts";
import type { Value } from "../rego/value.ts";
import { allowsNothing, type Decision, type DecisionCore } from "../residual/decision.ts";
import type { Bundle } from "./bundle.ts";
import { type DataSummary, summarise, summariseInTurns } from "./data-summary.ts";
import { rulesOfPlan } from "./plan/program.ts";
import { parseRulePath } from "./rule-path.ts";
import { lackingBuiltins, rulesOfTree } from "./rules.ts";
import { invalidPolicy } from "./source/files.ts";
import { entrypointOf, findTarget, type Rules, ruleUnderData, type Target } from "./target.ts";
import type { DecisionRequest, LoadOptions, RuleInfo, SealedPolicies } from "./types.ts";
import { buildWasm, type WasmBuild, wasmEngine, withoutWasm } from "./wasm/engine.ts";
import { declined } from "./wasm/instance.ts";

/** What every version of the data shares. */
interface Compiled {
  readonly digest: string;
  readonly rules: Rules;
  /** Undefined for a bundle of format 1. */
  readonly tree: Tree | undefined;
  /** Each rule by its name, which spares the usual request any parsing. */
  readonly targets: ReadonlyMap<string, Target>;
  /** The entrypoint of each of those. */
  readonly entrypoints: ReadonlyMap<Target, string>;
  readonly wasm: WasmBuild;
}

/** Most policies are built for Wasm well within this, and so are served from the start as they will be later. */
const wasmGraceMilliseconds = 1000;

const turnMilliseconds = 10;

const rebuildAdvice =
  "This bundle has format 1, whose answers differ from OPA's on some policies. Build it again with `proviso build`";

/** @throws `invalid_policy` */
export async function openBundle(bundle: Bundle, { report }: LoadOptions): Promise<SealedPolicies> {
  const { digest, data } = bundle;
  const rules = bundle.format === 1 ? rulesOfPlan(bundle.plan) : rulesOfTree(bundle.tree);
  let summary: DataSummary;
  try {
    checkData(rules, data);
    summary = await summariseInTurns(data);
  } catch (error) {
    throw invalidPolicy(messageOf(error));
  }
  const targets = new Map<string, Target>(rules.list.map((rule) => [rule.name, { kind: "rule", rule, rest: [] }]));
  const entrypoints = new Map([...targets.values()].map((target) => [target, entrypointOf(target)]));
  for (const line of bundle.format === 1 ? [rebuildAdvice] : lackingBuiltins(bundle.tree, rules)) report?.(line);
  const wasm =
    bundle.format === 1
      ? withoutWasm(rules, "the bundle has format 1")
      : buildWasm(bundle.tree, rules, bundle.wasm, report);
  await Promise.all([waitForWasm(wasm, wasmGraceMilliseconds), prepareInTurns(rules, entrypoints.values())]);
  const tree = bundle.format === 1 ? undefined : bundle.tree;
  const compiled: Compiled = { digest, rules, tree, targets, entrypoints, wasm };
  return bind(compiled, data, summary);
}

function bind(compiled: Compiled, data: JsonObject, summary: DataSummary, isLive = false): SealedPolicies {
  const { rules, tree } = compiled;
  const { program } = rules;
  const revision = createHash("sha256").update(compiled.digest).update(summary.text).digest("hex").slice(0, 16);
  const wasm = wasmEngine(compiled.wasm, data, summary, { isLive });
  // Disputed data throws where it is read, and measuring a value would read all of it.
  const kept = new KeptWork(program, data, !summary.isGuarded);

  function targetOf({ rule }: DecisionRequest): Target {
    const named = typeof rule === "string" ? compiled.targets.get(rule) : undefined;
    return named ?? findTarget(rules, data, parseRulePath(rule));
  }

  function evaluate(target: Target, input: Json | undefined, now: number | undefined): Value | undefined {
    if (target.kind === "data") return target.value;
    // Wasm makes a whole rule, where OPA makes only the part that a path asks for.
    const fast = target.kind === "rule" && target.rest.length === 0 ? wasm.evaluate(target.rule, input) : declined;
    return fast === declined ? kept.evaluate(nameOf(target), input, now) : fast;
  }

  const nameOf = (target: Target): string => compiled.entrypoints.get(target) ?? entrypointOf(target);
  const stamp = (core: DecisionCore): Decision => Object.assign(core, { revision, decisionId: randomUUID() });

  function decide(request: DecisionRequest, now: number | undefined): Decision {
    const target = targetOf(request);
    const input = inputOf(request);
    const unknowns = unknownsOf(request);
    if (unknowns.length > 0) {
      refuseUnknownRules(unknowns, rules.list);
      return stamp(kept.decidePartially(nameOf(target), { input, unknowns }));
    }
    const value = evaluate(target, input, now);
    const decisionId = randomUUID();
    if (value === undefined) return { hasResidualRules: false, unknowns: [], revision, decisionId };
    return { hasResidualRules: false, result: toJson(value), unknowns: [], revision, decisionId };
  }

  function decideAndExplain(request: DecisionRequest, now = Date.now()): Decision {
    const decision = decide(request, now);
    const name = nameOf(targetOf(request));
    const asked = { input: inputOf(request), data, unknowns: unknownsOf(request), now };
    const question = { ...asked, tree, secretData: request.maskedData ?? [], isForToken: false };
    const explanation = explain(program, question, (watched) =>
      asked.unknowns.length > 0 ? decidePartially(watched, name, asked) : watched.evaluate(name, asked),
    );
    return { ...decision, explanation };
  }

  return {
    revision,
    data,
    get rules() {
      return rules.list.map((rule): RuleInfo => {
        const reason = wasm.reason(rule);
        return reason === undefined ? { name: rule.name, engine: "wasm" } : { name: rule.name, engine: "plan", reason };
      });
    },
    wasmReady: () => waitForWasm(compiled.wasm),
    decide: (request, now) => (request.explain ? decideAndExplain(request, now) : decide(request, now)),
    decideForToken(request) {
      const name = nameOf(targetOf(request));
      const asked = { ...request, input: inputOf(request), data, unknowns: unknownsOf(request) };
      const decision = stamp(kept.decideForToken(name, asked));
      if (!request.explain && !(request.explainRefusal && allowsNothing(decision))) return decision;
      const explanation = explain(program, { ...asked, tree, isForToken: true }, (watched) =>
        tokenResidual(watched, name, { ...asked, secretData: [] }),
      );
      return { ...decision, explanation };
    },
    withData(next) {
      checkData(rules, next);
      return bind(compiled, next, summarise(next), true);
    },
  };
}

/** Decisions on the last policy go on between the turns. */
async function prepareInTurns({ program }: Rules, entrypoints: Iterable<string>): Promise<void> {
  let turnStarted = performance.now();
  for (const entrypoint of entrypoints) {
    program.prepare(entrypoint);
    if (performance.now() - turnStarted < turnMilliseconds) continue;
    await setImmediate();
    turnStarted = performance.now();
  }
}

/** Keeps the process alive, as the build does not, until the build is done or the time is up. */
async function waitForWasm({ done }: WasmBuild, milliseconds = 2 ** 31 - 1): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  });
  await Promise.race([done, late]);
  clearTimeout(timer);
}

function inputOf({ input }: DecisionRequest): Json | undefined {
  return input === undefined ? undefined : checkJson(input, "input");
}

function unknownsOf({ unknowns = [] }: DecisionRequest): readonly string[] {
  if (Array.isArray(unknowns) && unknowns.every((unknown) => typeof unknown === "string")) return unknowns;
  throw new ProvisoError("invalid_request", 'unknowns must be an array of paths, such as ["input.req"]');
}

function checkData(rules: Rules, data: JsonObject): void {
  if (!isJsonObject(data)) throw new ProvisoError("invalid_request", "data must be an object");
  const rule = ruleUnderData(rules, data);
  if (rule !== undefined)
    throw new ProvisoError("invalid_request", `data has a value in the place of the rule ${rule.name}`);
}

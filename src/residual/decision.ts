import { ProvisoError } from "../errors.ts";
import { Budget } from "../rego/budget.ts";
import type { Builtins } from "../rego/builtins/builtin.ts";
import { payForValue } from "../rego/builtins/cost.ts";
import { checkJson, isJsonObject, type Json, type JsonObject, toJson } from "../rego/json.ts";
import { decodeResidual } from "./decode.ts";
import { prepareResidual } from "./evaluate.ts";
import type { Explanation } from "./explanation.ts";
import { dataCall } from "./node.ts";

/** The part of a decision that a token carries. */
export interface DecisionCore {
  /** False when the known input settles the rule. */
  readonly hasResidualRules: boolean;
  /** The rule's value, if settled. Absent when the rule is undefined. */
  readonly result?: Json;
  /** As asked, each starting with `input` or `data`. */
  readonly unknowns: readonly string[];
  /** What is left to decide, in the format of docs/residuals.md. */
  readonly residualRules?: readonly JsonObject[];
}

/** Whether a token made from this decision would deny every request. */
export function allowsNothing({ hasResidualRules, result }: DecisionCore): boolean {
  return !hasResidualRules && result !== true;
}

export interface Decision extends DecisionCore {
  /** Which policy and data answered. */
  readonly revision: string;
  readonly decisionId: string;
  /** Given if it was asked for. */
  readonly explanation?: Explanation | undefined;
}

export interface ResolveOptions {
  /** The time that `time.now_ns()` tells, in milliseconds since the epoch. By default, now. */
  readonly now?: number;
  /** The parts of `data` that were unknown, in their places: `{ notes: […] }` for `data.notes`. */
  readonly data?: unknown;
  /** How much work to allow before `work_limit`. The default is about a second's. */
  readonly maxSteps?: number;
}

/** About a second of work. */
export const defaultMaxSteps = 30_000_000;

/** The rule's value once the unknowns are known. `input` needs to hold only them. */
export function resolveDecisionWith(
  builtins: Builtins,
  decision: DecisionCore,
  input: unknown,
  options: ResolveOptions = {},
): Json | undefined {
  if (typeof decision?.hasResidualRules !== "boolean") {
    throw new ProvisoError("invalid_request", "this is not a decision: it has no hasResidualRules");
  }
  if (!decision.hasResidualRules) return decision.result;
  const data = options.data === undefined ? undefined : checkJson(options.data, "data");
  const readData = (): Json => {
    if (isJsonObject(data)) return data;
    throw new ProvisoError("invalid_request", "this decision reads data: give it as the object options.data");
  };
  const decide = prepareResidual(decodeResidual(decision.residualRules), { ...builtins, [dataCall]: readData });
  const budget = new Budget(options.maxSteps ?? defaultMaxSteps, options.now);
  const value = decide(input === undefined ? undefined : checkJson(input, "input"), budget);
  if (value === undefined) return undefined;
  payForValue(budget, value);
  return toJson(value);
}

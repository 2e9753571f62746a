import { formatRulePath, parseRulePath } from "../policy/rule-path.ts";
import type { DecisionRequest, Policies } from "../policy/types.ts";

const namesOf = new WeakMap<Policies, ReadonlySet<string>>();

/** The rule that a request names, or into whose value it points. */
export function ruleNamedBy(rule: DecisionRequest["rule"], bundle: Policies): string | undefined {
  const names = namesOf.get(bundle) ?? new Set(bundle.rules.map(({ name }) => name));
  namesOf.set(bundle, names);
  try {
    const path = parseRulePath(rule);
    return path.map((_, index) => formatRulePath(path.slice(0, index + 1))).findLast((name) => names.has(name));
  } catch {
    return undefined;
  }
}

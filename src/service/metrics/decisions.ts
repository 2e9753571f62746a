import { Histogram, type Registry } from "prom-client";
import type { DecisionRequest, Policies } from "../../policy/types.ts";
import { stringifyJson } from "../../rego/json.ts";
import type { Tokens } from "../../tokens/types.ts";
import type { DecisionEvent, PolicyHolder } from "../decisions.ts";
import { type Outcome, outcomeOf } from "../outcome.ts";
import { ruleNamedBy } from "../rule-names.ts";
import { type Tally, tallies } from "./tally.ts";
import { Timings } from "./timings.ts";

/** The label for a package, base data, a name that is no rule's, and rules past the limit. */
const otherRule = "(other)";
const maxRuleLabels = 1000;

/** Callers choose how to spell a rule, so only so many spellings are remembered. */
const maxSpellings = 2000;
const maxSpellingLength = 256;

/** Measuring a residual means writing it out once more, so under load only some are measured. */
const residualsPerSecond = 50;

type Rows = Record<DecisionEvent["purpose"], Tally<Outcome>>;

/** Gives the observer that counts and times each decision. */
export function measureDecisions(registry: Registry, policies: PolicyHolder): (event: DecisionEvent) => void {
  const rowOf = tallies<Outcome>(registry, {
    name: "proviso_decisions_total",
    help: "Decisions, by rule, by what they were for, and by outcome.",
    labelNames: ["rule", "purpose", "outcome"],
  });
  const time = new Timings(registry, {
    name: "proviso_decision_duration_seconds",
    help: "Time spent evaluating a decision.",
    buckets: [0.00001, 0.000025, 0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.05, 0.25, 1],
  }).row();
  const measureResidual = residualMeasure(registry);

  const labels = new Set<string>();
  const spellingsOf = new WeakMap<Policies, Map<string, Rows>>();

  function rowsFor(rule: DecisionRequest["rule"]): Rows {
    const { bundle } = policies;
    let spellings = spellingsOf.get(bundle);
    if (spellings === undefined) {
      spellings = new Map();
      spellingsOf.set(bundle, spellings);
    }
    const spelling = typeof rule === "string" ? rule : JSON.stringify(rule);
    const remembered = spellings.get(spelling);
    if (remembered !== undefined) return remembered;

    const name = ruleNamedBy(rule, bundle);
    if (name !== undefined && labels.size < maxRuleLabels) labels.add(name);
    const label = name !== undefined && labels.has(name) ? name : otherRule;
    const rows = { decision: rowOf(label, "decision"), token: rowOf(label, "token") };
    if (spellings.size >= maxSpellings) spellings.clear();
    if (spelling.length <= maxSpellingLength) spellings.set(spelling, rows);
    return rows;
  }

  return (event) => {
    rowsFor(event.request.rule)[event.purpose](outcomeOf(event));
    time(event.seconds);
    if ("decision" in event && event.decision.hasResidualRules) measureResidual(event.decision.residualRules);
  };
}

function residualMeasure(registry: Registry): (residualRules: unknown) => void {
  const size = new Histogram({
    name: "proviso_residual_bytes",
    help: `Size of residual rules as JSON, for at most ${residualsPerSecond} decisions a second.`,
    buckets: [128, 256, 512, 1024, 2048, 4096, 16_384, 65_536, 262_144],
    registers: [registry],
  });
  let secondEnds = 0;
  let measured = 0;
  return (residualRules) => {
    const now = performance.now();
    if (now >= secondEnds) {
      secondEnds = now + 1000;
      measured = 0;
    }
    if (measured++ < residualsPerSecond) size.observe(Buffer.byteLength(stringifyJson(residualRules)));
  };
}

/** The same tokens, with the size of each recorded. */
export function measuredTokens(registry: Registry, tokens: Tokens): Tokens {
  const size = new Histogram({
    name: "proviso_token_bytes",
    help: "Size of the tokens issued. The limit is 7000.",
    buckets: [512, 768, 1024, 1536, 2048, 3072, 4096, 5500, 7000],
    registers: [registry],
  });
  return {
    ...tokens,
    issue(request) {
      const issued = tokens.issue(request);
      size.observe(issued.token.length);
      return issued;
    },
  };
}

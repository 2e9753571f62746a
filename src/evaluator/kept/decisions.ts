import { ProvisoError } from "../../errors.ts";
import type { Value } from "../../rego/value.ts";
import { defaultMaxSteps } from "../../residual/decision.ts";
import type { TokenDecision } from "../token.ts";
import type { Key } from "./key.ts";
import type { RuleValues } from "./rule-values.ts";
import { type Sightings, Store } from "./store.ts";
import { bytesOfDecision, copyOf, fillingsFor, type Template, templateOf, withMarkers } from "./template.ts";

export type Evaluate = (input: Value | undefined) => { decision: TokenDecision; values: RuleValues };

/** A template costs one more evaluation. It is tried when a key has come this often, and once more much later. */
const sightingsForTemplate = [8, 64];

/** A blank may be seven times as long as its marker, and must not then reach the work limit unseen. */
const maxTemplateSteps = defaultMaxSteps / 10;

interface WholeDecision {
  readonly bytes: number;
  readonly decision: TokenDecision;
  readonly marked?: undefined;
}

/** Whole residuals, by what they read of the known input. */
export class KeptDecisions {
  readonly #store: Store<Template | WholeDecision>;
  readonly #sightings: Sightings;
  readonly #maxBytes: number;

  constructor(maxBytes: number, sightings: Sightings) {
    this.#store = new Store(maxBytes);
    this.#sightings = sightings;
    this.#maxBytes = this.#store.maxEntryBytes / 4;
  }

  /** What `evaluate` gives for `input`, whose key is `key`. Nothing is kept of one that throws. */
  decide(key: Key, input: Value | undefined, evaluate: Evaluate): TokenDecision {
    const { text, blanks } = key;
    const shared = blanks.length > 0 ? this.#store.get(text) : undefined;
    const fillings = shared?.marked ? fillingsFor(shared, blanks) : undefined;
    if (shared && fillings) return copyOf(shared.decision, fillings);
    for (const blank of blanks) key.text += `${blank.text.length}"${blank.text}`;
    const own = this.#store.get(key.text);
    if (own) return copyOf(own.decision);

    const { decision } = evaluate(input);
    const isDue = blanks.length > 0 && !shared && sightingsForTemplate.includes(this.#sightings.count(text));
    const template = isDue && this.#template(key, input, decision, evaluate);
    if (template) this.#store.set(text, template);
    else if (this.#sightings.count(key.text) > 1) {
      const bytes = bytesOfDecision(decision, this.#maxBytes);
      if (bytes <= this.#maxBytes) this.#store.set(key.text, { bytes, decision: copyOf(decision) });
    }
    return decision;
  }

  /** It is trusted only if it gives `decision`, which was made without it. */
  #template(
    { blanks }: Key,
    input: Value | undefined,
    decision: TokenDecision,
    evaluate: Evaluate,
  ): Template | undefined {
    try {
      const marked = evaluate(withMarkers(input, blanks));
      const [graph, ...others] = marked.values.graphs;
      if (graph === undefined || others.length > 0 || graph.hasTriedConstants) return undefined;
      if (marked.values.steps >= maxTemplateSteps) return undefined;
      const template = templateOf(marked.decision, graph, blanks, this.#maxBytes);
      const fillings = template && fillingsFor(template, blanks);
      const filled = fillings && copyOf(template.decision, fillings);
      return JSON.stringify(filled) === JSON.stringify(decision) ? template : undefined;
    } catch (error) {
      if (error instanceof ProvisoError) return undefined;
      throw error;
    }
  }
}

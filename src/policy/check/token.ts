import { ProvisoError } from "../../errors.ts";
import type { Tree } from "../../evaluator/tree/tree.ts";
import { positionOf } from "../../evaluator/tree/walk.ts";
import { isRequestName } from "../../evaluator/unseen/absent-fields.ts";
import { isJsonObject, type Json } from "../../rego/json.ts";
import { allowsNothing } from "../../residual/decision.ts";
import { pathText } from "../../residual/text.ts";
import type { Policies } from "../types.ts";
import { readsOf } from "./data-reads.ts";

export interface TokenCheck {
  readonly rule: string;
  /** The known input of one token. Without it, what the policy reads of it is taken as unknown. */
  readonly input?: Json | undefined;
  readonly secretData: readonly string[];
}

export interface Remarks {
  readonly findings: string[];
  readonly notes: string[];
}

/** Stands for the audience, which the service puts in `input.token`. */
const anyAudience = "s3://bucket";

/** What would stop or mislead a token for a rule: the refusals, warnings and hints that `/token` would give. */
export async function checkToken(policies: Policies, tree: Tree, check: TokenCheck): Promise<Remarks> {
  const { rule, input = {}, secretData } = check;
  if (!isJsonObject(input)) throw new ProvisoError("invalid_request", "input must be an object");
  const remarks: Remarks = { findings: [], notes: [] };

  /** @param unknowns With any, the token is not one that would be issued, so only what holds for every input counts. */
  async function attempt(unknowns: readonly string[], known: object): Promise<void> {
    const isExact = unknowns.length === 0;
    try {
      const decision = await policies.decideForTokenAsync({
        rule,
        input: { ...known, token: { aud: anyAudience } },
        unknowns,
        secretData,
        serviceToken: "token" in known ? "replaced" : "set",
        explain: true,
      });
      const { hints = [], bodies = [] } = decision.explanation ?? {};
      const warnings = decision.warnings?.filter((text) => isExact || !text.startsWith("the token holds ")) ?? [];
      const [first] = bodies;
      const place = first ? `${positionOf(first)}: ` : "";
      // A hint and a warning on one line and one field are the same fault.
      const subjectOf = (text: string): string => text.split(" is ")[0] ?? text;
      const others = warnings.filter((text) => !hints.some((hint) => hint.startsWith(subjectOf(text))));
      remarks.findings.push(...hints, ...others.map((text) => (text.startsWith("the ") ? place + text : text)));
      if (allowsNothing(decision) && check.input !== undefined && remarks.findings.length === 0) {
        remarks.findings.push(`${place}${rule} allows no request for this input: \`proviso eval --explain\` says why`);
      }
    } catch (error) {
      if (!(error instanceof ProvisoError) || ["unknown_rule", "invalid_request"].includes(error.code)) throw error;
      const text = `${error.message}${error.help ? `; ${error.help}` : ""}`;
      if (isExact || !mayComeFromUnknowns(error)) remarks.findings.push(text);
      else if (!remarks.findings.includes(text)) remarks.notes.push(`give --input to see whether this holds: ${text}`);
    }
  }

  await attempt([], input);
  // With no user, most bodies fail before they come to the request.
  const names = new Set(readsOf(tree, "input").flatMap(({ path }) => path.slice(0, 1)));
  const open = [...names].filter((name) => !["req", "token"].includes(name) && !isRequestName(name));
  if (check.input === undefined && open.length > 0)
    await attempt([...open.map((name) => pathText([name])), "input.token.aud"], {});
  return remarks;
}

/** A call on the user's own fields, or a lookup of the user in secret data, is fine once those are known. */
function mayComeFromUnknowns({ code, details }: ProvisoError): boolean {
  if (code !== "not_expressible") return true;
  return details?.position === undefined || (details.builtin !== undefined && details.readsRequest !== true);
}

import type { Caller } from "../../callers/caller.ts";
import { ProvisoError } from "../../errors.ts";
import type { DecisionRequest, Policies } from "../../policy/types.ts";
import { overlaps } from "../../rego/key-path.ts";
import { decodeResidual } from "../../residual/decode.ts";
import { readsOf } from "../../residual/reads.ts";
import { pathText } from "../../residual/text.ts";
import { errorForUser } from "../decisions.ts";

/**
 * `not "contractors" in input.user.groups` would hold for a caller whose groups are in a claim that was not read. So the
 * rule is evaluated with those parts unknown, which shows whether its answer for this caller could depend on them.
 * @throws `denied` if it could.
 */
export async function refuseUnreadClaims(policies: Policies, rule: string, { user, unread }: Caller): Promise<void> {
  if (unread === undefined) return;
  const unknowns = ["input.req", "input.token", ...new Set(unread.map(({ path }) => pathText(["user", ...path])))];
  const reads = await readsUnder(policies, { rule, input: { user }, unknowns });
  for (const { path, reason } of unread) {
    const whole = ["user", ...path];
    if (reads.some((read) => overlaps(read, whole))) {
      throw new ProvisoError("denied", `the policy reads ${pathText(whole)}, but ${reason}`);
    }
  }
}

/** A rule that has no residual for these unknowns, such as one that gives them to `http.send`, may read all of the input. */
async function readsUnder(policies: Policies, request: DecisionRequest): Promise<readonly (readonly string[])[]> {
  try {
    const { hasResidualRules, residualRules } = await policies.decideAsync(request);
    return hasResidualRules ? readsOf(decodeResidual(residualRules)) : [];
  } catch (error) {
    if (error instanceof ProvisoError && error.code === "not_expressible") return [[]];
    throw errorForUser(error);
  }
}

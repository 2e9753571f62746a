// The process in which scratch copies are compiled and asked. See runner.ts.

import { type ErrorCode, type ErrorOptions, messageOf, ProvisoError } from "../../errors.ts";
import type { Policies } from "../../policy/types.ts";
import { parseJson, stringifyJson } from "../../rego/json.ts";
import { allowsNothing } from "../../residual/decision.ts";
import { canonicalAudience } from "../../resource/audience.ts";
import { userIdOf } from "../../service/operations/issue.ts";
import { issuingWith } from "../../tokens/issue.ts";
import { freshKeys, kidOf, newRing } from "../../tokens/keys/ring.ts";
import { loadSigningKey } from "../../tokens/keys/signing-key.ts";
import type { Algorithm } from "../../verifier/types.ts";
import { openScratch } from "./open.ts";
import { type ScratchRequest, scratchRequest } from "./request.ts";

export interface Job {
  /** A `ScratchRequest` as JSON, which keeps its numbers exact. */
  readonly request: string;
  readonly opa: string;
  readonly secretData: readonly string[];
  readonly algorithm: Algorithm;
  readonly maxTtl: number;
}

export type Outcome =
  { readonly answer: string } | ({ readonly code: ErrorCode; readonly message: string } & ErrorOptions);

const scratchIssuer = "urn:proviso:scratch";

async function answer(job: Job): Promise<object> {
  const { files, decision, token } = scratchRequest.parse(parseJson(job.request));
  const policies = await openScratch(files, job.opa);
  return {
    rules: policies.rules.map(({ name }) => name),
    decision: decision && (await policies.decideAsync({ ...decision, maskedData: job.secretData })),
    ...(token && (await issue(policies, token, job))),
  };
}

/** A token like the service's, from a key that is made for it and then forgotten. */
async function issue(policies: Policies, asked: NonNullable<ScratchRequest["token"]>, job: Job): Promise<object> {
  const { secretData, algorithm, maxTtl } = job;
  const [aud, ttl, iatMs] = [canonicalAudience(asked.aud), Math.min(asked.ttl, maxTtl), Date.now()];
  const iat = Math.floor(iatMs / 1000);
  const life = { iat, exp: iat + ttl, iatMs, lagMs: 0 };
  const decision = await policies.decideForTokenAsync({
    rule: asked.rule,
    input: { ...asked.input, token: { aud } },
    unknowns: asked.unknowns,
    serviceToken: asked.input?.token === undefined ? "set" : "replaced",
    explainRefusal: true,
    secretData,
    life,
  });
  if (allowsNothing(decision)) {
    const cause = decision.explanation?.hints[0];
    throw new ProvisoError("denied", `the policy allows no request for this input${cause ? `: ${cause}` : ""}`);
  }
  const ring = newRing(await freshKeys(algorithm), maxTtl, iatMs);
  const key = loadSigningKey(kidOf(ring, ring.current.serial), algorithm, ring.current.pem);
  const sign = issuingWith({ ring, current: key, all: [key], upcoming: [] });
  const { token } = sign(scratchIssuer, { aud, ttl, userId: userIdOf(asked.input?.user), decision }, life);
  return { token, keys: [key.publicJwk] };
}

async function outcomeOf(job: Job): Promise<Outcome> {
  try {
    return { answer: stringifyJson(await answer(job)) };
  } catch (error) {
    if (!(error instanceof ProvisoError)) return { code: "internal", message: messageOf(error) };
    const isCall = error.details?.builtin === "http.send";
    const help = isCall ? "a scratch copy makes no outside call" : error.help;
    // The policy came with the request, so its faults are not the service's.
    const code = error.code === "invalid_policy" || error.code === "policy_conflict" ? "invalid_request" : error.code;
    return { code, message: error.message, details: error.details, help };
  }
}

// The runner removes this folder, even after it has had to kill this process.
process.env.TMPDIR = process.env.TEMP = process.argv[2];
process.on("message", async (job: Job) => process.send?.(await outcomeOf(job)));
process.on("disconnect", () => process.exit());

import { z } from "zod";
import { type Caller, mayAccess, refusal } from "../../callers/caller.ts";
import { findGrant, type Scope, scopeWithin } from "../../callers/grants.ts";
import { ProvisoError } from "../../errors.ts";
import { checkJson, type Json } from "../../rego/json.ts";
import { allowsNothing } from "../../residual/decision.ts";
import { canonicalAudience } from "../../resource/audience.ts";
import { operationsHint, wildcardHint } from "../../resource/hints.ts";
import { rulesMode } from "../../settings/sections/grants.ts";
import { longestMatch, shownEndpoint } from "../../storage/layout.ts";
import { audienceOfRecord, type RecordIds } from "../../storage/sources.ts";
import { issueCarrying, type RulesMode } from "../../tokens/carry.ts";
import { refuseUnreadClaims } from "../callers/unread-claims.ts";
import type { TokenQuestion } from "../decisions.ts";
import type { Service } from "../service.ts";
import { decisionRequest, explanationAnswer } from "./decide.ts";
import type { Call, Operation } from "./operation.ts";
import { operationsInMode } from "./read-only.ts";
import { jsonList, jsonNumber, jsonObject } from "./request.ts";
import { endpointAnswer, recordId, warningsAnswer } from "./storage/schemas.ts";

export const tokenRequest = z.strictObject({
  grant: z.string().min(1).max(256).optional().describe("A grant from the settings, in place of `rule`"),
  rule: decisionRequest.shape.rule.optional().describe("The rule that decides. Not for users"),
  input: jsonObject.optional().describe("The known input. The service sets `input.token`. Not for users"),
  unknowns: decisionRequest.shape.unknowns.describe("Unknowns besides `input.req`, which always is. Not for users"),
  aud: z
    .string()
    .min(1)
    .max(4096)
    .optional()
    .describe("What the token opens: `s3://bucket/prefix` or `https://host/prefix`"),
  recordId: recordId.optional().describe("In place of `aud`: a record, whose source or folder the token opens"),
  datasetId: recordId.optional().describe("The dataset of that record, whose folder holds the record's"),
  ttl: jsonNumber(z.int().min(1)).optional().describe("The token's life in seconds. It is cut to the configured cap"),
  operationUris: jsonList(z.string().min(1).max(1024), 1, 256)
    .optional()
    .describe("The only operations that the token allows, such as `storage/object/read`"),
  rules: rulesMode.optional().describe("How the token carries its rules. By default as the grant or `tokenRules` says"),
  explain: decisionRequest.shape.explain.describe("Also say why, by file and line. Users are told nothing"),
});

export const tokenAnswer = z.object({
  token: z.string().describe("A signed JWT"),
  id: z.string().describe("The token's `sub`, by which it is revoked"),
  aud: z.string().describe("The audience, made canonical"),
  expiresAt: z.iso.datetime(),
  endpoint: endpointAnswer.optional().describe("The edge that serves the audience, if the endpoint table has one"),
  warnings: warningsAnswer,
  explanation: explanationAnswer,
});

type ParsedTokenRequest = z.infer<typeof tokenRequest>;

export type TokenAnswer = z.infer<typeof tokenAnswer>;

/** What a token is made from, after the caller has been authorised. */
export interface TokenOrder extends Scope {
  readonly rule: string;
  readonly input?: Readonly<Record<string, unknown>> | undefined;
  readonly unknowns?: readonly string[] | undefined;
  readonly rules: RulesMode | undefined;
  readonly explain?: boolean | undefined;
  /** What the audience was derived from. */
  readonly record?: RecordIds | undefined;
}

export function issueOperation(service: Service): Operation<ParsedTokenRequest, TokenAnswer> {
  const admitsAnonymous = Object.values(service.settings.grants).some((grant) => grant.anonymous);
  return {
    summary: "Issue a token that carries the residual of a rule",
    access: admitsAnonymous ? "anonymous" : "user",
    request: tokenRequest,
    answer: tokenAnswer,
    run: async (request, call) =>
      issueToken(service, { ...(await orderFor(service, request, call.caller)), explain: request.explain }, call),
  };
}

async function orderFor(service: Service, request: ParsedTokenRequest, caller: Caller): Promise<TokenOrder> {
  const { settings } = service;
  const { rule, input, unknowns, operationUris, recordId, datasetId, rules } = request;
  // A lenient rule, or a chosen input, would open any audience.
  if (!mayAccess(caller.kind, "service") && (request.grant === undefined || (rule ?? input ?? unknowns))) {
    throw refusal(caller, "only a service or an admin may choose rule, input or unknowns: name a grant instead");
  }
  const record = recordId === undefined ? undefined : { recordId, datasetId };
  // Called once the grant has admitted the caller, so that a stranger cannot learn which records have a source.
  const scope = (): Scope => ({
    aud: audienceFor(service, request),
    operationUris,
    ttl: request.ttl ?? settings.defaultTtl,
  });
  if (request.grant === undefined && rule !== undefined) return { rule, input, unknowns, record, rules, ...scope() };
  if (request.grant === undefined || rule !== undefined) {
    throw new ProvisoError("invalid_request", "the body must have either rule or grant");
  }
  const grant = findGrant(settings.grants, request.grant, caller);
  if (input?.user === undefined) await refuseUnreadClaims(service.policies.current, grant.rule, caller);
  return {
    rule: grant.rule,
    input: { user: caller.user, ...input },
    unknowns,
    record,
    rules: rules ?? grant.rules,
    ...scopeWithin(grant, scope()),
  };
}

function audienceFor({ store, settings }: Service, { aud, recordId, datasetId }: ParsedTokenRequest): string {
  if (aud === undefined && recordId !== undefined) {
    return audienceOfRecord(store, { recordId, datasetId }, settings.storage?.defaultBucket);
  }
  if (aud === undefined || recordId !== undefined) {
    throw new ProvisoError("invalid_request", "the body must have either aud or recordId");
  }
  if (datasetId !== undefined) throw new ProvisoError("invalid_request", "datasetId goes only with recordId");
  const audience = canonicalAudience(aud);
  const hint = wildcardHint(aud);
  if (hint !== undefined) throw new ProvisoError("invalid_request", hint, { help: "for a * in a name, write %2A" });
  return audience;
}

/**
 * Asks the policy and signs the residual.
 * @throws `denied` if no request could be allowed.
 */
async function issueToken(
  { decisions, tokens, settings }: Service,
  order: TokenOrder,
  call: Call,
): Promise<TokenAnswer> {
  const { rule, unknowns, aud, ttl, explain } = order;
  const operationUris = operationsInMode(settings, order.operationUris);
  const input = { ...order.input, token: { aud, operationUris, ...order.record } };
  const serviceToken = order.input?.token === undefined ? "set" : "replaced";
  const userId = userIdOf(order.input?.user);
  // Dated first, so that a revocation made while the token is being decided or stored covers it.
  const dates = tokens.datesFor(ttl, userId);
  const question: TokenQuestion = { rule, input, unknowns, serviceToken, life: dates, explain, explainRefusal: true };
  const decision = await decisions.decideForToken(question, call);
  const hint = mayAccess(call.caller.kind, "service") ? operationsHint(operationUris) : undefined;
  const warnings = hint === undefined ? decision.warnings?.slice() : [...(decision.warnings ?? []), hint];
  const { decisionId, explanation } = decision;
  if (allowsNothing(decision)) {
    const cause = explanation?.hints[0];
    throw new ProvisoError("denied", `the policy allows no request for this input${cause ? `: ${cause}` : ""}`, {
      details: { decisionId, warnings, explanation },
    });
  }
  const contents = { aud, ttl, operationUris, userId, decision, dates };
  const { token, id, exp } = await issueCarrying(tokens, contents, order.rules ?? settings.tokenRules).catch(
    (error: unknown) => {
      throw withWarnings(error, warnings);
    },
  );
  const answer = { token, id, aud, expiresAt: new Date(exp * 1000).toISOString(), warnings, explanation };
  const endpoint = longestMatch(settings.storage?.endpoints ?? [], aud);
  return endpoint === undefined ? answer : { ...answer, endpoint: shownEndpoint(endpoint) };
}

/** The warnings name what fills a token that is too large. */
function withWarnings(error: unknown, warnings: string[] | undefined): unknown {
  if (!(error instanceof ProvisoError) || error.code !== "residual_too_large" || warnings === undefined) return error;
  return new ProvisoError(error.code, error.message, { help: error.help, details: { ...error.details, warnings } });
}

/** `input.user.id`, which a token carries. */
export function userIdOf(user: unknown): Json | undefined {
  if (typeof user !== "object" || user === null || !("id" in user) || user.id === undefined) return undefined;
  return checkJson(user.id, "input.user.id");
}

import { ProvisoError } from "../errors.ts";
import { edgeBuiltins } from "../rego/builtins/edge.ts";
import type { KeyLists } from "../rego/builtins/once.ts";
import { type KeyPath, parsePath } from "../rego/key-path.ts";
import { entriesOf, isPlainObject, lookup, type PlainObject, type Value } from "../rego/value.ts";
import { allowsNothing, type DecisionCore } from "../residual/decision.ts";
import { countUses, inputPath, type Node, type Residual } from "../residual/node.ts";
import { conflictError } from "../residual/operations.ts";
import { pathText } from "../residual/text.ts";
import { isRequestField, type RequestField, requestFields } from "../resource/request-fields.ts";
import { isUnderData } from "./data-unknowns.ts";
import { decisionOf, type PartialRequest } from "./decide.ts";
import type { Program } from "./program.ts";
import { when } from "./terms/choice.ts";
import { defined, equals } from "./terms/comparison.ts";
import { FALSE, type Graph, INPUT, nodesOf, TRUE, type TypeAssumption } from "./terms/graph.ts";
import { and, not } from "./terms/logic.ts";
import { get } from "./terms/lookup.ts";
import { keptCollections, mayShowCollections } from "./terms/narrow/kept.ts";
import { checkLife, type Life } from "./terms/narrow/life.ts";
import { narrow } from "./terms/narrow/narrow.ts";
import { prune } from "./terms/prune.ts";
import { dataWithSecrets, inputWithUnknowns, parseUnknowns } from "./terms/unknowns.ts";
import { AbsentFields } from "./unseen/absent-fields.ts";
import { throughHeaderCopies } from "./unseen/header-copies.ts";
import { findingsIn, type Unseen } from "./unseen/polarity.ts";
import { absentReads, absentRequest, hiddenReads, tokenReads } from "./unseen/reads.ts";
import { placed, positionOf, refusalOf, remarksOn, warningsOf } from "./unseen/review.ts";
import { coveredByTwins } from "./unseen/twins.ts";
import { withheldReads, withheldRemarks } from "./unseen/withheld.ts";

export interface RequestWithSecrets extends PartialRequest {
  /** Paths under `data` whose values may decide a token but must not be in it. */
  readonly secretData: readonly string[];
  /** Given where `input.token` is the service's: `replaced` if it took the place of one that the caller sent. */
  readonly serviceToken?: "set" | "replaced" | undefined;
  /** If given, the decision is exact only during the token's life, and at other times may deny more. */
  readonly life?: Life | undefined;
  readonly keyLists?: KeyLists | undefined;
}

const fieldTypes: Readonly<Record<RequestField, TypeAssumption>> = {
  method: { type: "string", isAlwaysSupplied: true },
  path: { type: "string" },
  query: { type: "object", memberType: "string", isAlwaysDefined: true },
  headers: { type: "object", memberType: "string" },
  ip: { type: "string" },
  operation: { type: "string", isAlwaysSupplied: true },
};

export interface TokenDecision extends DecisionCore {
  /** What the policy does that is unlikely to be meant, each with its `file:line` if it has one. Absent if there is nothing. */
  readonly warnings?: readonly string[] | undefined;
}

/** One evaluation of a rule for a token. */
interface Pass {
  readonly graph: Graph;
  readonly residual: Residual;
  readonly nodes: readonly Node[];
}

/** What a second evaluation takes as unknown, to learn how the answer depends on it. */
interface Suspects {
  readonly requestNames: ReadonlySet<string>;
  readonly token: boolean;
}

/**
 * The decision that a token carries. All of `input.req` is unknown, and a value given there is pinned. Only `true`
 * allows, so the residual keeps only the condition for that; a conflict, too, becomes a plain denial.
 * @throws `not_expressible` if an edge could not decide the residual, its holder should not read it, or something
 * that it will never see could make it allow.
 */
export function decideForToken(program: Program, entrypoint: string, request: RequestWithSecrets): TokenDecision {
  if (request.unknowns.some(isUnderData)) {
    throw new ProvisoError("invalid_request", "in a token only parts of input can be unknown, not data", {
      help: "for a field of input that is named data, write input.data",
    });
  }
  const asked = parseUnknowns(request.unknowns);
  const unknowns = ["req", ...request.unknowns.filter((_, at) => asked[at]?.[0] !== "req")];
  const input = request.input ?? {};
  if (request.life !== undefined) checkLife(request.life);
  if (!isPlainObject(input)) throw new ProvisoError("invalid_request", "input must be an object");
  const evaluate = (known: PlainObject, suspects?: Suspects): Pass =>
    evaluateForToken(program, entrypoint, { ...request, input: known }, asked, suspects);

  const absent = new AbsentFields(input, request.serviceToken !== undefined);
  let pass = evaluate(absent.input);
  const suspects = {
    requestNames: new Set([...absent.requestNames].filter((name) => !asked.some((path) => path[0] === name))),
    token: absent.doubtsToken || (absent.readsToken && request.serviceToken === "replaced"),
  };
  // The watched objects must not outlive this call.
  const watched = [absent.input, absent.input.token];
  if (pass.nodes.some(({ value }) => value !== null && watched.includes(value))) pass = evaluate(input);
  const { graph, residual, nodes } = pass;
  checkExpressible(pass, () => evaluate(input, { requestNames: new Set(), token: false }));
  const decision = decisionOf(graph, residual, unknowns);
  graph.hasTriedConstants ||= mayShowCollections(nodes);
  const kept = keptCollections(conditionOf(residual), nodes, { data: request.data, input }, request.keyLists);
  const withWarnings = (warnings: string[]): TokenDecision =>
    warnings.length === 0 ? decision : { ...decision, warnings };

  const unseenIn = ({ nodes }: Pass): Map<Node, Unseen> =>
    new Map([...hiddenReads(nodes), ...absentReads(nodes, input, suspects.requestNames)]);
  const [firstName] = suspects.requestNames;
  const isPlain = firstName === undefined && !suspects.token && unseenIn(pass).size === 0;
  const withheld = withheldReads(decision, nodes);
  if (isPlain && withheld.length === 0 && remarksOn(graph, nodes).length === 0) return withWarnings(kept);

  let traced: Pass;
  try {
    traced = evaluate(input, suspects);
  } catch (error) {
    if (!(error instanceof ProvisoError) || isPlain || error.details?.waits) throw error;
    // Nothing shows that the absence only denies.
    if (firstName !== undefined && !allowsNothing(decision)) throw refusalOf(absentRequest(firstName), undefined);
    traced = evaluate(input, { requestNames: new Set(), token: false });
  }
  const unseen = unseenIn(traced);
  if (suspects.token)
    for (const [node, one] of tokenReads(traced.nodes, request.serviceToken === "replaced")) unseen.set(node, one);
  const condition = conditionOf(traced.residual);
  const found = findingsIn(traced.graph, condition, unseen);
  const covered =
    found.some(({ couldAllow }) => couldAllow) && coveredByTwins(traced.graph, condition, [...unseen.keys()]);
  const findings = covered ? found.filter(({ read }) => !covered.has(read)) : found;
  const remarks = [...remarksOn(traced.graph, traced.nodes), ...withheldRemarks(withheld, traced.nodes)];
  const warnings = warningsOf(findings, remarks, allowsNothing(decision));
  return withWarnings([...warnings, ...kept]);
}

/** What a token would hold, with nothing refused or warned of. */
export function tokenResidual(program: Program, entrypoint: string, request: RequestWithSecrets): Pass {
  const input = request.input ?? {};
  return evaluateForToken(program, entrypoint, { ...request, input }, parseUnknowns(request.unknowns), undefined);
}

/** @param suspects If given, the graph also records where each node was made. */
function evaluateForToken(
  program: Program,
  entrypoint: string,
  request: RequestWithSecrets,
  asked: readonly KeyPath[],
  suspects: Suspects | undefined,
): Pass {
  const graph = program.newGraph();
  graph.opensLookups = true;
  graph.isTraced = suspects !== undefined;
  const req = get(graph, INPUT, graph.constant("req"));
  graph.typeAssumptions.set(req, { type: "object", isAlwaysDefined: true });
  for (const [name, assumption] of Object.entries(fieldTypes))
    graph.typeAssumptions.set(get(graph, req, graph.constant(name)), assumption);
  const given = lookup(request.input, "req");
  if (given !== undefined && !isPlainObject(given))
    throw new ProvisoError("invalid_request", "input.req must be an object");
  const pins = pin(graph, req, given ?? {});

  const unknowns = [["req"], ...asked];
  for (const name of suspects?.requestNames ?? []) unknowns.push([name]);
  if (suspects?.token) {
    unknowns.push(["token"]);
    const token = get(graph, INPUT, graph.constant("token"));
    if (request.serviceToken === "set") graph.typeAssumptions.set(token, { type: "object", isAlwaysDefined: true });
    pin(graph, token, lookup(request.input, "token") ?? {});
  }
  const input = inputWithUnknowns(graph, request.input, unknowns);
  for (const text of request.secretData) graph.secretPaths.push(parsePath(text, "data"));
  const data = dataWithSecrets(graph, request.data, graph.secretPaths);
  const { value, conflict } = program.residualize(entrypoint, graph, { input, data, keeper: request.keeper });
  if (conflict === TRUE) throw conflictError();
  graph.pins.clear();
  graph.position = undefined;
  const allows = and(graph, [...pins, not(graph, conflict), equals(graph, value, TRUE)]);
  const pruned = prune(graph, { value: throughHeaderCopies(graph, allows), conflict: FALSE }).value;
  const prunedNodes = nodesOf(pruned);
  const narrowed = narrow(graph, pruned, prunedNodes, request.life);
  const answer = defined(graph, value) === TRUE ? narrowed : when(graph, narrowed, TRUE);
  const nodes = answer === pruned ? prunedNodes : nodesOf(answer);
  return { graph, residual: { value: answer, conflict: FALSE }, nodes };
}

/** A rule with no default is "true if the condition holds". */
function conditionOf({ value }: Residual): Node {
  return value.op === "case" && value.args.length === 2 ? value.arg(0) : value;
}

/** Fixes each leaf of `given` for the evaluation, and gives the conditions that hold a request to those values. */
function pin(graph: Graph, reference: Node, given: Value): Node[] {
  if (isPlainObject(given)) {
    return entriesOf(given).flatMap(([key, value]) => pin(graph, get(graph, reference, graph.constant(key)), value));
  }
  graph.pins.set(reference, graph.constant(given));
  return [equals(graph, reference, graph.constant(given))];
}

/** @param trace Evaluates again, to place a fault in the policy. */
function checkExpressible({ nodes }: Pass, trace: () => Pass): void {
  const call = nodes.find((node) => node.op === "call" && !Object.hasOwn(edgeBuiltins, node.name));
  if (call) {
    const { position } = call;
    throw new ProvisoError(
      "not_expressible",
      `${position}: ${call.name} runs only at the service, but here it depends on the request or the clock`,
      {
        details: { builtin: call.name, position, readsRequest: [...countUses([call]).keys()].some(isRequest) },
        help: "call it on known input only, or ask /decision for each request",
      },
    );
  }
  if (nodes.some((node) => node.op === "secret")) {
    throw new ProvisoError(
      "not_expressible",
      "the token would hold a value derived from secretData, and its holder can read it",
      {
        help: "compare secret data with known input only, not with the request",
      },
    );
  }
  if (!nodes.some(isUnsupplied)) return;
  const traced = trace();
  const read = traced.nodes.find(isUnsupplied) ?? INPUT;
  const position = positionOf(traced.nodes.find(({ args }) => args.includes(read)) ?? read);
  throw new ProvisoError(
    "not_expressible",
    placed(position, `the token would read ${pathText(inputPath(read) ?? [])}, which edges do not supply`),
    { details: { position }, help: `input.req has ${requestFields.join(", ")}` },
  );
}

function isRequest(node: Node): boolean {
  return node.depth === 2 && inputPath(node)?.[0] === "req";
}

function isUnsupplied(node: Node): boolean {
  const [root, name] = (node.op === "get" && node.depth === 3 && inputPath(node)) || [];
  return root === "req" && name !== undefined && !isRequestField(name);
}

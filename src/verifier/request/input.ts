import { checkJson, isJsonObject, type JsonObject } from "../../rego/json.ts";
import { overlaps, parsePath } from "../../rego/key-path.ts";
import { lookup, type PlainObject, type Value } from "../../rego/value.ts";
import type { Residual } from "../../residual/node.ts";
import { readsOf } from "../../residual/reads.ts";
import { isRequestField, type RequestField } from "../../resource/request-fields.ts";
import { isStrings } from "../claims.ts";
import type { EdgeRequest, Refused } from "../types.ts";
import { denied } from "../verdict.ts";
import { entriesOfHeaders, type HeaderReader, headerReader } from "./headers.ts";
import { namesRead } from "./names.ts";
import { type QueryReader, queryReader } from "./query.ts";

type Path = readonly string[];

/** What a residual needs of a request, worked out once for each token so that nothing else is parsed. */
export interface Needs {
  readonly query: QueryReader | undefined;
  readonly headers: HeaderReader | undefined;
  readonly ip: boolean;
  /** The paths that the request's `input` must have. */
  readonly given: readonly Path[];
  /** A field of `input.req` that is read, and that no edge supplies. */
  readonly unsupplied: string | undefined;
}

/** The parts of a request that are always worked out. */
export interface Target {
  readonly path: string;
  readonly query: string;
  readonly operation: string;
  readonly isS3: boolean;
}

const octet = "(?:1\\d\\d|2[0-4]\\d|25[0-5]|[1-9]\\d|\\d)";
const ipv4 = new RegExp(`^${octet}\\.${octet}\\.${octet}\\.${octet}$`);

export function needsOf(residual: Residual, decision: JsonObject): Needs {
  const reads = readsOf(residual);
  const unknowns = isStrings(decision.unknowns) ? decision.unknowns : [];
  const isRead = (field: RequestField): boolean => reads.some((read) => overlaps(read, ["req", field]));
  const given = reads
    .filter((read) => read[0] !== "req")
    .flatMap((read) => {
      // An unknown must be there; what lies below it may be absent, as in any input.
      const above = unknowns.map((text) => parsePath(text, "input")).filter((unknown) => overlaps(unknown, read));
      return above.length === 0 ? [read] : above.map((unknown) => (unknown.length ? unknown : read.slice(0, 1)));
    });
  return {
    query: isRead("query") ? queryReader(namesRead(residual, "query").map(({ pattern }) => pattern)) : undefined,
    headers: isRead("headers") ? headerReader(namesRead(residual, "headers")) : undefined,
    ip: isRead("ip"),
    given: given.filter((path) => path[0] !== "req"),
    unsupplied: reads.find(([first, field = "path"]) => first === "req" && !isRequestField(field))?.[1],
  };
}

/** The `input` that a residual is resolved with. It is refused where a missing part could make a `not` succeed. */
export function inputFor(needs: Needs, request: EdgeRequest, target: Target): { input: PlainObject } | Refused {
  const req: { [Field in RequestField]?: Value } = {
    method: request.method,
    path: target.path,
    operation: target.operation,
  };
  if (needs.unsupplied !== undefined) return missing(["req", needs.unsupplied]);
  if (needs.ip) {
    const ip = typeof request.ip === "string" && addressOf(request.ip);
    if (!ip) return missing(["req", "ip"]);
    req.ip = ip;
  }
  if (needs.headers) {
    if (!request.headers) return missing(["req", "headers"]);
    const headers = needs.headers(request.headers, request.withheldHeaders);
    if (typeof headers === "string") return missing(["req", "headers", headers]);
    req.headers = headers;
  }
  if (needs.query) {
    const query = isFormPost(request, target) ? undefined : needs.query(target.query);
    if (!query) return denied("target", "a query parameter that the policy reads could be read in two ways");
    req.query = query;
  }
  if (needs.given.length === 0) return { input: { req } };
  const rest = request.input === undefined ? undefined : checkJson(request.input, "input");
  const absent = needs.given.find((path) => path.reduce<Value | undefined>(lookup, rest) === undefined);
  return absent || !isJsonObject(rest) ? missing(absent ?? []) : { input: { ...rest, req } };
}

/** Undefined for `unknown` or `192.0.2.1:443`, of which `net.cidr_contains` would be undefined too. */
function addressOf(text: string): string | undefined {
  if (ipv4.test(text)) return text;
  const bare = text.toLowerCase().replace(/^::ffff:(?=\d+\.)|%.+/g, "");
  return ipv4.test(bare) || /^[\da-f]*:[\da-f]*:[\da-f:.]*$/.test(bare) ? bare : undefined;
}

function missing(path: Path): Refused {
  return denied("missing_input", `the policy reads ${["input", ...path].join(".")}, which this edge was not given`);
}

/** Web servers merge a posted form into the query, and no edge sees the body. A store takes it for content. */
function isFormPost({ method, headers = {} }: EdgeRequest, { isS3 }: Target): boolean {
  if (method !== "POST" || isS3) return false;
  return [...entriesOfHeaders(headers)].some((header) => /^content-type,.*x-www-form-urlencoded/i.test(`${header}`));
}

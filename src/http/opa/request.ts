import { gunzipSync } from "node:zlib";
import type { FastifyRequest } from "fastify";
import { z } from "zod";
import { messageOf, ProvisoError } from "../../errors.ts";
import { Budget } from "../../rego/budget.ts";
import { readYaml } from "../../rego/builtins/yaml/read.ts";
import { isJsonObject, type Json, toJson } from "../../rego/json.ts";
import { defaultMaxSteps } from "../../residual/decision.ts";
import { bodyText, parseBody, parseBodyText } from "../../service/operations/request.ts";

const parameter = z.union([z.string(), z.array(z.string())]).optional();

export const readQuery = z.object({
  pretty: parameter.describe("Indent the answer"),
  provenance: parameter.describe("Add Proviso's version, and the revision that answered"),
  "strict-builtin-errors": parameter.describe("Not supported: refused if true"),
});

export const inputQuery = readQuery.extend({ input: parameter.describe("The input, as JSON") });

/** As in OPA, a parameter with no value is true. */
export function isSet(values: string | readonly string[] | undefined): boolean {
  if (values === undefined) return false;
  return values === "" || [values].flat().some((value) => value.toLowerCase() === "true");
}

/**
 * Reads a body as OPA does: JSON, or YAML if its type says so, and either may be gzipped. An empty one is undefined.
 * @throws `invalid_request`; `too_large` if it inflates past the route's limit.
 */
export function readDocument(request: FastifyRequest): Json | undefined {
  const isYaml = request.headers["content-type"]?.includes("yaml") ?? false;
  const text = takeText(request, isYaml);
  if (text === undefined) return undefined;
  return isYaml ? parseYaml(text) : parseBodyText(text);
}

/** Removes the body from the request, so that a large one can be freed while its text is parsed. */
function takeText(request: FastifyRequest, mayBeBlank: boolean): string | undefined {
  const { body, headers } = request;
  request.body = undefined;
  if (!Buffer.isBuffer(body) || body.length === 0) return undefined;
  const bytes = headers["content-encoding"]?.includes("gzip") ? inflate(body, request.routeOptions.bodyLimit) : body;
  return !mayBeBlank && bytes.every((byte) => byte <= 0x20) ? undefined : bodyText(bytes);
}

function inflate(bytes: Buffer, limit: number): Buffer {
  try {
    return gunzipSync(bytes, { maxOutputLength: limit });
  } catch (error) {
    if (error instanceof RangeError) throw new ProvisoError("too_large", `the body inflates to over ${limit} bytes`);
    throw new ProvisoError("invalid_request", "the body is not valid gzip");
  }
}

function parseYaml(text: string): Json {
  try {
    const value = readYaml(new Budget(defaultMaxSteps), text);
    if (value !== undefined) return toJson(value, true);
  } catch (error) {
    if (!(error instanceof ProvisoError)) throw error;
    throw new ProvisoError("invalid_request", `the body cannot be read as YAML: ${messageOf(error)}`, {
      help: "send JSON",
    });
  }
  throw new ProvisoError("invalid_request", "the body is not valid YAML");
}

/** The `input` of a body. Go matches the name in any case, which its clients may rely on, and reads null as absent. */
export function inputOfBody(body: Json | undefined): Json | undefined {
  if (body === undefined || body === null) return undefined;
  if (!isJsonObject(body)) throw new ProvisoError("invalid_request", 'the body must be an object: {"input": …}');
  const name = Object.keys(body).findLast((key) => key.toLowerCase() === "input");
  return name === undefined ? undefined : (body[name] ?? undefined);
}

/** Of several `input` parameters, the last counts. */
export function inputOfQuery(values: string | readonly string[] | undefined): Json | undefined {
  const text = [values].flat().at(-1);
  if (text === undefined) return undefined;
  try {
    const input = parseBody(Buffer.from(text));
    if (input !== undefined) return input;
  } catch (error) {
    if (!(error instanceof ProvisoError)) throw error;
  }
  throw new ProvisoError("invalid_request", "the parameter input is not valid JSON");
}

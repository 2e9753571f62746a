import type { FastifyRequest } from "fastify";
import { ProvisoError } from "../../errors.ts";
import type { Path } from "../../store/state/overlay.ts";

/**
 * The keys that a URL names after its first `skipped` segments. It is split before it is decoded, so `a%2Fb` is one
 * key. The router has already refused bad escapes.
 */
export function pathOf({ url }: FastifyRequest, skipped: number): Path {
  const segments = url
    .replace(/^https?:\/\/[^/]*|[?#].*/gs, "")
    .split("/")
    .filter((segment) => segment !== "")
    .slice(skipped);
  // Clients and proxies resolve these, so the caller and the service could mean different paths.
  if (segments.some((segment) => segment === "." || segment === "..")) {
    throw new ProvisoError("invalid_request", "the path has a dot segment");
  }
  return segments.map(decodeKey);
}

/** The `path` of a JSON Patch operation. OPA also percent-decodes it, and takes `/` for the document itself. */
export function pointerPath(pointer: string): Path {
  const trimmed = pointer.split("/");
  const first = trimmed.findIndex((segment) => segment !== "");
  const last = trimmed.findLastIndex((segment) => segment !== "");
  return trimmed
    .slice(first, last + 1)
    .map((segment) => decodeKey(segment).replaceAll("~1", "/").replaceAll("~0", "~"));
}

function decodeKey(segment: string): string {
  if (!segment.includes("%")) return segment;
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new ProvisoError("invalid_request", "the path has a bad escape");
  }
}

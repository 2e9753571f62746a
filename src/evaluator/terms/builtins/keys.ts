import { ProvisoError } from "../../../errors.ts";
import { isPlainObject, type Value } from "../../../rego/value.ts";
import { countUses, type Node, type Residual } from "../../../residual/node.ts";
import { type Graph, isKnown } from "../graph.ts";
import { get } from "../lookup.ts";

/** Whether the last argument of a built-in is a key, or for `io.jwt.decode_verify` holds one. */
export function takesKey(name: string): boolean {
  return name.startsWith("io.jwt.")
    ? name !== "io.jwt.decode"
    : name.startsWith("crypto.hmac.") && name !== "crypto.hmac.equal";
}

/** @throws `not_expressible` if the residual would show a key with which its reader could sign. */
export function refuseKeys(graph: Graph, { value, conflict }: Residual): void {
  if (graph.keyedCalls.size === 0) return;
  const used = countUses([value, conflict]);
  const call = [...graph.keyedCalls].find((one) => used.has(one) && showsKey(graph, one));
  if (call === undefined) return;
  const { position } = call;
  throw new ProvisoError(
    "not_expressible",
    `${position ? `${position}: ` : ""}${call.name} depends on an unknown here, so the residual would hold its key`,
    {
      details: { builtin: call.name, position },
      help: "give all its arguments in the known input, or verify with a public key",
    },
  );
}

function showsKey(graph: Graph, call: Node): boolean {
  const key = call.arg(call.args.length - 1);
  const isShown = (term: Node, mayBePublic: boolean): boolean =>
    knownPartsOf(term).some((part) => !(mayBePublic && isPublic(part)));
  if (call.name !== "io.jwt.decode_verify") return isShown(key, /^io\.jwt\.verify_[^h]/.test(call.name));
  const field = (name: string): Node => get(graph, key, graph.constant(name));
  return isShown(field("secret"), false) || isShown(field("cert"), true);
}

/** The known values that a term is made from, apart from the names of the fields that it reads. */
function knownPartsOf(term: Node): Value[] {
  const parts = [...countUses([term]).keys()].flatMap(({ op, args }) => (op === "get" ? args.slice(0, 1) : args));
  return [term, ...parts].filter(isKnown).map((part) => part.value);
}

/** A certificate, a public key in PEM, or JWKs with no private or symmetric part; or a table of these. */
function isPublic(key: Value): boolean {
  if (isPlainObject(key)) return Object.values(key).every(isPublic);
  if (typeof key !== "string") return false;
  if (/-----BEGIN (CERTIFICATE|(RSA )?PUBLIC KEY)-----/.test(key)) return !key.includes("PRIVATE KEY");
  let isPrivate = false;
  try {
    JSON.parse(key, (name, value: unknown) => {
      isPrivate ||= name === "d" || name === "k";
      return value;
    });
  } catch {
    return false;
  }
  return key.includes('"kty"') && !isPrivate;
}

import { entriesOf, isArray, RegoSet, type Value } from "../../value.ts";
import type { BuiltinContext, Builtins } from "../builtin.ts";
import { payForValue } from "../cost.ts";
import { holds } from "./address.ts";
import { formatAddress } from "./address-text.ts";
import { cidrContains, coreNetBuiltins, paidNetwork } from "./core.ts";
import { cidrMerge } from "./merge.ts";

function cidrIntersects(context: BuiltinContext, left: Value, right: Value): boolean | undefined {
  const a = paidNetwork(context, left);
  const b = paidNetwork(context, right);
  return a && b && (holds(a, b.first) || holds(b, a.first));
}

function cidrExpand(context: BuiltinContext, cidr: Value): RegoSet | undefined {
  const network = paidNetwork(context, cidr);
  if (network === undefined) return undefined;
  const size = 2 ** Number(network.hostBits);
  context.spend(60 * size);
  return new RegoSet(Array.from({ length: size }, (_, index) => formatAddress(network.first + BigInt(index))));
}

/** A side of `net.cidr_contains_matches`, each with the key that names it. `cidr` is undefined for a bad element. */
function candidates(context: BuiltinContext, operand: Value): { key: Value; cidr: Value | undefined }[] {
  if (typeof operand === "string") return [{ key: operand, cidr: operand }];
  const entries = entriesOf(operand);
  context.spend(10 * entries.length);
  return entries.map(([key, element]) => ({
    key,
    cidr: isArray(element) ? element[0] : typeof element === "string" ? element : undefined,
  }));
}

/** As in OPA, text is checked only when it is compared: beside an empty side, a malformed network is no error. */
function cidrContainsMatches(context: BuiltinContext, cidrs: Value, members: Value): RegoSet | undefined {
  const inner = candidates(context, members);
  const matches = new RegoSet();
  for (const { key, cidr } of candidates(context, cidrs)) {
    if (cidr === undefined) return undefined;
    for (const member of inner) {
      const contained = member.cidr === undefined ? undefined : cidrContains(context, cidr, member.cidr);
      if (contained === undefined) return undefined;
      if (!contained) continue;
      const match = [key, member.key];
      payForValue(context, match);
      matches.add(match);
    }
  }
  return matches;
}

/** All of `net.cidr_*`, with `coreNetBuiltins`. */
export const netBuiltins: Builtins = {
  ...coreNetBuiltins,
  "net.cidr_contains_matches": cidrContainsMatches,
  "net.cidr_expand": cidrExpand,
  "net.cidr_intersects": cidrIntersects,
  "net.cidr_merge": cidrMerge,
  "net.cidr_overlap": cidrContains,
};

import type { Value } from "../../value.ts";
import type { BuiltinContext, Builtins } from "../builtin.ts";
import { cachedParser } from "../once.ts";
import { holds, type Network, networkAround, parseAddress, parseNetwork } from "./address.ts";

/** Pays for reading an address or a network, and gives the text to read: empty for what is no string. */
export function addressText(context: BuiltinContext, value: Value): string {
  const text = typeof value === "string" ? value : "";
  context.spend((text.includes(":") ? 60 : 20) + (text.length >> 2));
  return text;
}

/** A network, or an address as the network of itself alone. */
const parseNetworkOrAddress = cachedParser((text): Network | undefined => {
  const address = text.includes("/") ? undefined : parseAddress(text);
  return address === undefined ? parseNetwork(text) : networkAround(address, 0n);
});

/** Undefined unless the value is text in CIDR notation. */
export function paidNetwork(context: BuiltinContext, value: Value): Network | undefined {
  const text = addressText(context, value);
  return text.includes("/") ? parseNetworkOrAddress(text) : undefined;
}

export function covers(outer: Network, inner: Network): boolean {
  return outer.hostBits >= inner.hostBits && holds(outer, inner.first);
}

export function cidrContains(context: BuiltinContext, cidr: Value, member: Value): boolean | undefined {
  const outer = paidNetwork(context, cidr);
  const inner = parseNetworkOrAddress(addressText(context, member));
  return outer && inner && covers(outer, inner);
}

/** The part of `net.*` that the smallest verifier carries. */
export const coreNetBuiltins: Builtins = {
  "net.cidr_contains": cidrContains,
  "net.cidr_is_valid": (context, cidr) => paidNetwork(context, cidr) !== undefined,
};

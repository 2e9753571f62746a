import { RegoSet, type Value } from "../../value.ts";
import type { BuiltinContext } from "../builtin.ts";
import { elementsOf, refuse } from "../cost.ts";
import { isIpv4, type Network, networkAround, parseAddress, parseNetwork } from "./address.ts";
import { formatNetwork } from "./address-text.ts";
import { addressText } from "./core.ts";

/** The addresses from `first` up to, but without, `end`. */
interface Span {
  readonly first: bigint;
  end: bigint;
}

/** One element of the list. `alone` is how it comes out if it touches no other. */
interface Member extends Span {
  readonly alone: Network;
}

interface Run extends Span {
  readonly members: Member[];
}

/** `net.cidr_merge`: the fewest networks that cover the given ones. */
export function cidrMerge(context: BuiltinContext, list: Value): RegoSet | undefined {
  const elements = elementsOf(list);
  if (elements === undefined) return undefined;
  context.spend(200 * elements.length);
  const members = elements.map((element) => parseMember(addressText(context, element)));
  if (!members.every((member) => member !== undefined)) return undefined;
  if (members.length > 1 && members.some(({ first }, index) => isIpv4(first) && /:.*\//.test(`${elements[index]}`))) {
    refuse("net.cidr_merge cannot match OPA on an IPv4 network written as IPv6");
  }
  return new RegoSet(touchingRuns(members).flatMap((run) => networksOf(context, run)));
}

/** OPA gives a bare IPv4 address the mask of its class, and prints it with its host bits. */
function parseMember(text: string): Member | undefined {
  const address = text.includes("/") ? undefined : parseAddress(text);
  const network = address === undefined ? parseNetwork(text) : networkAround(address, classHostBits(address));
  if (network === undefined || (address !== undefined && !isIpv4(address))) return undefined;
  const { first, hostBits } = network;
  return { first, end: first + (1n << hostBits), alone: { first: address ?? first, hostBits } };
}

function classHostBits(address: bigint): bigint {
  const leading = (address >> 24n) & 0xffn;
  return leading < 128n ? 24n : leading < 192n ? 16n : 8n;
}

function touchingRuns(members: readonly Member[]): Run[] {
  const runs: Run[] = [];
  for (const member of members.toSorted((a, b) => (a.first < b.first ? -1 : a.first > b.first ? 1 : 0))) {
    const run = runs.at(-1);
    if (run === undefined || run.end < member.first) {
      runs.push({ first: member.first, end: member.end, members: [member] });
    } else {
      run.members.push(member);
      if (member.end > run.end) run.end = member.end;
    }
  }
  return runs;
}

function networksOf(context: BuiltinContext, run: Run): string[] {
  if (run.members.length === 1) return run.members.map((member) => formatNetwork(member.alone));
  // OPA loses the leading zero byte of a merged IPv6 range, then fails or prints nonsense. `::/n` itself is spared.
  const isSound =
    run.first >> 120n !== 0n ||
    (isIpv4(run.first) && isIpv4(run.end - 1n)) ||
    run.members.some((member) => member.first === 0n && member.end === run.end);
  if (!isSound) refuse("net.cidr_merge cannot match OPA on ranges that join in ::/8");
  const networks: string[] = [];
  for (let first = run.first; first < run.end; ) {
    context.spend(500);
    let hostBits = 0n;
    while (((first >> hostBits) & 1n) === 0n && first + (2n << hostBits) <= run.end) hostBits++;
    networks.push(formatNetwork({ first, hostBits }));
    first += 1n << hostBits;
  }
  return networks;
}

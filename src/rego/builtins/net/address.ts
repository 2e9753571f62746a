/** A block of addresses. IPv4 lives at `::ffff:0:0/96`, so that an address and its IPv6 spelling are one number. */
export interface Network {
  readonly first: bigint;
  /** 0 for a single address. */
  readonly hostBits: bigint;
}

const octet = "(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const dotted = new RegExp(`^${octet}\\.${octet}\\.${octet}\\.${octet}$`);
const hexGroups = /^(?:[\da-f]{1,4}(?::[\da-f]{1,4})*)?$/i;

function parseDotted(text: string): number | undefined {
  const octets = dotted.exec(text);
  if (octets === null) return undefined;
  return ((Number(octets[1]) * 256 + Number(octets[2])) * 256 + Number(octets[3])) * 256 + Number(octets[4]);
}

/** An IPv4 or IPv6 address without a zone. */
export function parseAddress(text: string): bigint | undefined {
  if (text.length > 45) return undefined;
  const tailStart = text.lastIndexOf(":") + 1;
  const ipv4 = parseDotted(text.slice(tailStart));
  if (tailStart === 0) return ipv4 === undefined ? undefined : BigInt(0xffff_0000_0000 + ipv4);
  const halves = (ipv4 === undefined ? text : `${text.slice(0, tailStart)}0:0`).split("::");
  if (halves.length > 2 || !halves.every((half) => hexGroups.test(half))) return undefined;
  const [head = "", tail] = halves.map(inFull);
  const omitted = 32 - head.length - (tail?.length ?? 0);
  if (tail === undefined ? omitted !== 0 : omitted < 4) return undefined;
  return BigInt(`0x${head}${"0".repeat(omitted)}${tail ?? ""}`) + BigInt(ipv4 ?? 0);
}

/** `0db80001` for `db8:1`. */
function inFull(groups: string): string {
  let hex = "";
  if (groups !== "") for (const group of groups.split(":")) hex += group.padStart(4, "0");
  return hex;
}

/** CIDR notation. Bits of the address past the prefix are dropped. */
export function parseNetwork(text: string): Network | undefined {
  const slash = text.indexOf("/");
  const prefix = text.slice(slash + 1);
  const address = slash > 0 && /^\d+$/.test(prefix) ? parseAddress(text.slice(0, slash)) : undefined;
  const hostBits = (text.includes(":") ? 128 : 32) - Number(prefix);
  return address === undefined || hostBits < 0 ? undefined : networkAround(address, BigInt(hostBits));
}

export function networkAround(address: bigint, hostBits: bigint): Network {
  return { first: (address >> hostBits) << hostBits, hostBits };
}

export function isIpv4(address: bigint): boolean {
  return address >> 32n === 0xffffn;
}

/** No IPv6 network holds an IPv4 address, not even `::/0`. */
export function holds(network: Network, address: bigint): boolean {
  return isIpv4(network.first) === isIpv4(address) && (network.first ^ address) >> network.hostBits === 0n;
}

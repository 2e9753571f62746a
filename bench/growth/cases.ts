import { readFileSync } from "node:fs";
import { newUserId } from "../wrk.ts";

/** A policy whose cost could grow faster than OPA's. */
export interface GrowthCase {
  readonly rule: string;
  readonly size: number;
  /** What the size counts. */
  readonly unit: string;
  /** By default the file that is named after the case. */
  rego?(size: number): string;
  data?(size: number): object;
  /** Its text holds `newUserId` where a rule reads it whole, or varies, so that no answer can be kept. */
  input(size: number, at: number): object;
}

const list = <Item>(length: number, make: (at: number) => Item): Item[] => Array.from({ length }, (_, at) => make(at));
const table = (length: number, prefix: string, make: (at: number) => unknown): object =>
  Object.fromEntries(list(length, (at) => [prefix + at, make(at)]));
/** One of the last half, which a loop that stops early is slow to find. */
const late = (size: number, at: number): number => size - 1 - ((at * 7919) % (size / 2));

const people = (size: number): object => ({
  people: table(size, "p", (at) => ({ teams: [`t${at % 50}`, at % 3 === 0 ? "staff" : `t${(at * 7) % 50}`] })),
  teams: table(50, "t", (team) => list(20, (at) => `right-${team}-${at}`)),
});
const person = (size: number, at: number): object => ({ user: `p${late(size, at)}`, action: "right-1-1", team: "t1" });
const items = (size: number): object => ({
  items: list(size, (at) => ({ id: `p${at}`, host: `h${at >> 1}`, ...(at === 0 && { owner: newUserId }) })),
});
const rules = (size: number): object => ({
  rules: list(size, (id) => ({
    id,
    pattern: `^schema_${id}\\.[a-z]+_.*$`,
    glob: `schema_${id}.*_*`,
    resource: `schema_${id}.sales_*`,
  })),
});
const name = (size: number, at: number): object => ({ name: `schema_${late(size, at)}.sales_${newUserId}` });
const allowed = (size: number): object => ({ allowed: list(size, (at) => `p${at}`) });

export const growthCases: Readonly<Record<string, GrowthCase>> = {
  "keyed-set": { rule: "allow", size: 20_000, unit: "people", data: people, input: person },
  "keyed-object": { rule: "allow", size: 20_000, unit: "people", data: people, input: person },
  patterns: { rule: "matching", size: 500, unit: "patterns", data: rules, input: name },
  "group-by": { rule: "hosts", size: 2500, unit: "items", input: items },
  "set-literal": {
    rule: "allow",
    size: 6500,
    unit: "strings",
    rego: (size) => `package set_literal\n\nallow if input.user in {${list(size, (at) => `"p${at}"`).join(",\n")}}\n`,
    input: person,
  },
  "many-rules": {
    rule: "allow",
    size: 1000,
    unit: "rules",
    rego: (size) => `package many_rules\n\n${list(size, (at) => `allow if input.user == "p${at}"\n`).join("")}`,
    input: person,
  },
  members: {
    rule: "allow",
    size: 10_000,
    unit: "names",
    data: allowed,
    input: () => ({ user: newUserId }),
  },
  "inverted-index": {
    rule: "allow",
    size: 2000,
    unit: "people",
    data: people,
    input: () => ({ user: newUserId, team: "t1" }),
  },
  counted: { rule: "allow", size: 5000, unit: "people", data: people, input: person },
  "set-difference": { rule: "unknown", size: 2000, unit: "items", data: allowed, input: items },
  "every-item": { rule: "allow", size: 2000, unit: "items", data: people, input: items },
  messages: { rule: "deny", size: 2000, unit: "items", input: items },
  globs: { rule: "matching", size: 500, unit: "patterns", data: rules, input: name },
  "built-patterns": { rule: "matching", size: 500, unit: "patterns", data: rules, input: name },
  join: { rule: "shared", size: 1000, unit: "items", input: items },
  routes: {
    rule: "allow",
    size: 500,
    unit: "rules",
    rego: (size) =>
      `package routes\n\n${list(size, (at) => `allow if glob.match("/api/s${at}/*", ["/"], input.path)\n`).join("")}`,
    input: (size, at) => ({ path: `/api/s${late(size, at)}/${newUserId}` }),
  },
  networks: {
    rule: "allow",
    size: 1000,
    unit: "networks",
    data: (size) => ({ ranges: list(size, (at) => `10.${at >> 8}.${at & 255}.0/24`) }),
    input: (size, at) => ({ ip: `10.${late(size, at) >> 8}.${late(size, at) & 255}.${at & 255}` }),
  },
  ancestors: {
    rule: "allow",
    size: 10_000,
    unit: "nodes",
    data: (size) => ({ parents: table(size, "p", (at) => (at === 0 ? [] : [`p${at >> 1}`])) }),
    input: person,
  },
};

export function filesOf(caseName: string, { rego, data }: GrowthCase, size: number): Record<string, string> {
  return {
    "policy.rego": rego?.(size) ?? readFileSync(new URL(`${caseName}.rego`, import.meta.url), "utf8"),
    "data.json": JSON.stringify(data?.(size) ?? {}),
  };
}

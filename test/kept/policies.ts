import type { Dice } from "../law/generators/dice.ts";

/** Ids that equal, extend, precede or follow the policies' own constants, beside ordinary ones. */
const oddIds = ["", "a", "ab", "admin", "/u/", "x/y", "owner", "zz", "a-long-name-of-a-user", "é", 7, null, ["a"]];
const groups = ["a", "b", "admin", "none"];

export function dataOf(dice: Dice) {
  const names = () => dice.times(0, 3, () => dice.pick(["a", "ab", "admin", "x", "u-1"]));
  return {
    grants: { a: names(), b: names(), admin: names() },
    blocked: names(),
    levels: { a: dice.below(3), ab: 2 },
    secret: { names: names() },
  };
}

export function inputOf(dice: Dice, shared: { groups: string[] }, serial: number) {
  const user = { id: dice.chance(70) ? `u-${serial}` : dice.pick(oddIds), groups: shared.groups, name: `n${serial}` };
  const extras = [
    { level: dice.below(3) },
    { flag: dice.pick([true, false, "yes"]) },
    { name: "a" },
    { id: undefined },
  ];
  const others = [{ method: "GET" }, { req: { method: "GET" } }, { token: { aud: "x" } }, { user: undefined }];
  const input = {
    user: { ...user, ...(dice.chance(12) && dice.pick(extras)) },
    ...(dice.chance(5) && dice.pick(others)),
  };
  return JSON.parse(JSON.stringify(input));
}

export function groupsOf(dice: Dice) {
  return dice.times(0, 2, () => dice.pick(groups));
}

/** Makes a rule costly enough to be kept. */
const slow = "count(numbers.range(1, 1200)) > 0";

const helpers = `
user := input.user
home := concat("/", ["", "u", input.user.id, ""])
granted contains name if { ${slow}; some group in input.user.groups; some name in data.grants[group] }
blocked contains name if { ${slow}; some name in data.blocked }
hidden contains name if { ${slow}; some name in data.secret.names }
shuffled := {"b", x} if { ${slow}; x := data.blocked[0] }
own_groups := input.user.groups if ${slow}
is_plain if { ${slow}; not input.user.flag }
has_no_method if { ${slow}; not input.method }
fields := object.keys(input.user) if ${slow}
is_late if { ${slow}; time.now_ns() > 1500000000000000000 }
level := input.user.level if { ${slow}; input.user.level } else := 0
owns(who) if input.req.query.owner == who.id
`;

const copying = [
  "input.req.query.owner == input.user.id",
  "input.req.query.owner != user.id",
  "input.req.query.editor == input.user.id",
  "input.req.query.owner == input.user.name",
  "input.req.path == home",
  "startswith(input.req.path, home)",
  "startswith(input.req.path, input.user.id)",
  'startswith(input.req.path, sprintf("/u/%s/%v", [input.user.name, input.user.id]))',
  'not startswith(input.req.path, concat("", ["/u/", user.id]))',
  "input.req.query[_] == input.user.id",
];

const others = [
  'input.req.query.owner == "admin"',
  'input.req.query.owner in {"a", "ab"}',
  'input.req.query.owner != "a"',
  'startswith(input.req.query.owner, "a")',
  'startswith(input.req.path, "/u/a")',
  'startswith(input.req.path, "/u/x/")',
  'not startswith(input.req.path, "/u/admin/")',
  'startswith(input.req.path, "ab")',
  "input.req.query.owner in granted",
  "not input.req.query.owner in blocked",
  "input.req.query.owner in hidden",
  '"a" in hidden',
  "input.req.query.owner in own_groups",
  'startswith(input.req.path, concat("", [x | some x in shuffled]))',
  "data.levels[input.req.query.owner] > level",
  "is_plain",
  "has_no_method",
  "count(granted) > 1",
];

/** These look at an id, or at more than one would think. */
const prying = [
  'input.user.id == "admin"',
  "input.user.id == input.user.name",
  "not input.user.id in blocked",
  "data.levels[user.id] == 2",
  "input.req.query.owner == upper(input.user.id)",
  'input.req.path == sprintf("%q", [input.user.id])',
  'home == "/u/a/"',
  "owns(input.user)",
  '"flag" in fields',
  "is_late",
  "input.token.aud",
  'count(granted) > 0 with input.user.groups as ["a"]',
  'owns(user) with input.req.query.owner as "a"',
  "count(blocked) == 1 with data.blocked as [input.user.id]",
];

/** @param given The bodies of `allow`, which are otherwise drawn. */
export function policyOf(dice: Dice, name: string, given?: string[]) {
  const line = () => dice.pick(dice.chance(8) ? prying : dice.chance(45) ? copying : others);
  const bodies = given ?? dice.times(1, 4, () => dice.times(1, 3, line).join("\n"));
  const rules = bodies.map((body) => `allow if {\n${body}\n}`);
  return `package ${name}\n${dice.chance(60) ? "default allow := false" : ""}\n${helpers}\n${rules.join("\n")}\n`;
}

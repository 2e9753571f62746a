import { parseJson } from "../../src/rego/json.ts";
import type { Dice } from "../law/generators/dice.ts";

// Policies in which one value of the input passes through a few constructs and is then used once. Little else is read,
// since a second read of the same field would put it in the key, and hide that the first was missed.

export const flowData = {
  key: "a",
  field: "id",
  zero: 0,
  names: ["z"],
  levels: { a: 1, ab: 2, 1: 3 },
  rows: ["a", "ab", "a", 1].map((k, at) => ({ k, v: `v${at}` })),
};

/** After `lines`, the expression `value` has the value. */
interface Flow {
  readonly lines: string[];
  readonly value: string;
  /** OPA's type checker knows it for a string. */
  readonly isText?: boolean;
}

/** Makes a rule costly enough to be kept. */
const slow = "count(numbers.range(1, 1200)) > 0";

/** One construct. `name` is new, and `rule` adds to the package. */
type Carrier = (flow: Flow, name: string, rule: (text: string) => void, dice: Dice) => Partial<Flow>;

const bodyOf = (lines: string[], ...more: string[]) => `if {\n${[...more, ...lines, "true"].join("\n")}\n}`;

/** The flow ends in the rules that `write` gives, and goes on from `read`. */
const throughRules =
  (write: (name: string, flow: Flow, dice: Dice) => string[], read = (name: string) => name): Carrier =>
  (flow, name, rule, dice) => {
    for (const text of write(name, flow, dice)) rule(text);
    return { lines: [], value: read(name) };
  };

const throughTerm =
  (term: (value: string, name: string) => string, isText = false, rules = (_name: string) => ""): Carrier =>
  (flow, name, rule) => {
    rule(rules(name));
    const lines = [...flow.lines, `${name}_out := ${term(flow.value, name)}`];
    return { lines, value: `${name}_out`, isText: isText || flow.isText };
  };

const inAnyOrder = (dice: Dice, rules: string[]) => (dice.chance(70) ? rules : rules.toReversed());

/** Those after which text can still be left out of the key. */
const copying: Carrier[] = [
  throughRules((name, { lines, value }) => [`${name} := ${value} ${bodyOf(lines)}`]),
  throughRules((name, { lines, value }) => [`${name} := ${value} ${bodyOf(lines, slow)}`]),
  throughRules((name, { lines, value }) => [`${name} := ${value} ${bodyOf(lines, 'input.req.method == "GET"')}`]),
  throughTerm((value) => `concat("", ["a", ${value}])`, true),
  throughTerm((value) => `concat("", [${value}, input.user.name])`, true),
  throughTerm((value) => `sprintf("%s%v", [${value}, "b"])`, true),
];

const carriers: Carrier[] = [
  ...copying,
  throughRules((name, { lines, value }, dice) =>
    inAnyOrder(dice, [
      `${name} := ${value} ${bodyOf([...lines, "input.on"])}`,
      `${name} := data.rows[0].v if not input.on`,
    ]),
  ),
  throughRules((name, { lines, value }) => [`${name} := ${value} ${bodyOf(lines)}`, `${name} := "a"`]),
  (flow, name, rule) => {
    rule(`${name} := ${flow.value} ${bodyOf(flow.lines)}`);
    return { lines: [`${name}_out := ${name} with input.on as true`], value: `${name}_out` };
  },
  throughRules((name, { lines, value }) => [`default ${name} := "z"`, `${name} := ${value} ${bodyOf(lines)}`]),
  throughRules((name, { lines, value }) => [`${name} := ${value} ${bodyOf(lines, "input.on")} else := data.names[0]`]),
  throughRules((name, { lines, value }) => [`${name} := "z" if not input.on else := ${value} ${bodyOf(lines)}`]),
  throughRules(
    (name, { lines, value }, dice) =>
      inAnyOrder(dice, [`${name} contains ${value} ${bodyOf(lines)}`, `${name} contains data.rows[0].v`]),
    (name) => `${name}[_]`,
  ),
  throughRules(
    (name, { lines, value }) => [`${name}[key] := ${value} ${bodyOf(lines, 'some key in ["a", "b"]')}`],
    (name) => `${name}[data.key]`,
  ),
  ...["[data.key]", "[input.req.query.name]", "[_]"].map((key) =>
    throughRules(
      (name, { lines, value }) => [`${name}.a := ${value} ${bodyOf(lines)}`, `${name}.b := data.names[0]`],
      (name) => name + key,
    ),
  ),
  throughRules(
    (name, { lines, value }) => [`${name}.a := ${value} ${bodyOf(lines)}`],
    (name) => `object.get(${name}, "a", "z")`,
  ),
  throughRules(
    (name, { lines, value }) => [`${name}(_) := ${value} ${bodyOf(lines)}`],
    (name) => `${name}(1)`,
  ),
  ...["(x) := x", '(x) := x if input.on else := "z"', "(x) := x if data.names[_]"].map((rest) =>
    throughTerm(
      (value, name) => `${name}(${value})`,
      false,
      (name) => name + rest,
    ),
  ),
  ...[
    ["input.given", "input.given"],
    ["input", "input"],
    ["data.given", "data.given"],
    ["upper", 'upper("")'],
  ].map(([target, read]) =>
    throughTerm(
      (value, name) => `${name} with ${target} as ${value}`,
      target === "upper",
      (name) => `${name} := ${read} if ${slow}`,
    ),
  ),
  throughTerm((value) => `[${value}, "z"][data.zero]`),
  throughTerm((value) => `{"a": ${value}}[data.key]`),
  throughTerm((value) => `{${value}, "z"}[_]`),
  throughTerm((value) => `[${value} | data.names[_]][0]`),
  (flow, name) => ({
    lines: [
      ...flow.lines,
      `${name}_key := ${flow.value}`,
      `${name} := [row | data.rows[at].k = ${name}_key; row := data.rows[at].v]`,
    ],
    value: `${name}[0]`,
  }),
  throughTerm((value) => `data.levels[${value}]`),
  throughTerm((value) => `concat(${value}, ["a", input.user.name])`, true),
  throughTerm((value) => `concat("", {${value}, "ab"})`, true),
  throughTerm((value) => `sprintf("%q", [${value}])`, true),
  throughTerm((value) => `sprintf("%v", [[${value}]])`, true),
  throughTerm((value) => `trim(${value}, "b")`, true),
];

/** Uses after which text can be left out of the key. */
const lightUses = [
  "input.req.query.x == #",
  "# != input.req.query.x",
  "startswith(input.req.path, #)",
  "startswith(input.req.query.x, #)",
  "input.req.query[_] == #",
  "#",
];

const uses = [
  '# == "a"',
  '"ab" != #',
  "# == input.user.name",
  '# == concat("", [input.user.name])',
  "# == input.user.groups[_]",
  "# == lower(input.req.path)",
  'startswith(#, "a")',
  "startswith(#, input.req.path)",
  'startswith("ab", #)',
  "startswith(input.user.name, #)",
  '# in {"a", "b"}',
  "input.req.query[#]",
  "input.req.query.x in [#]",
  "input.req.query.x == [#]",
];

const usesOfAnyType = ["# == 1", "# == true", "# == null", '# == ["a"]', "#.a", '#.a == "a"', "every one in # { one }"];

/** Constants that an id may equal, extend, precede or follow. */
const rivals = [
  'input.req.query.x == "a"',
  'input.req.query.x != "ab"',
  'input.req.query.x in {"a", "ab", "b"}',
  "input.req.query.x == input.user.name",
  'startswith(input.req.query.x, "a")',
  'startswith(input.req.path, "ab")',
  'startswith(input.req.path, "u-5")',
  "startswith(input.req.path, input.user.name)",
  "input.req.query.y == input.user.id",
  'input.user.id == "b"',
];

const sources = ["user.id", "input.user[data.field]", "input.user.groups[_]", "input.user.groups", "input.user"];

interface Shape {
  readonly source?: string;
  readonly chain: Carrier[];
  /** Lines of the one body, with `#` for the value. With none, the value is the result. */
  readonly lines: (flow: Flow) => string[];
  /** The conditions of other bodies. */
  readonly others?: string[];
}

function policyOf(dice: Dice, name: string, { source = "input.user.id", chain, lines, others = [] }: Shape) {
  const rules = ["user := input.user"];
  let flow: Flow = { lines: [`x := ${source}`], value: "x" };
  for (const [at, carry] of chain.entries()) {
    flow = { ...flow, ...carry(flow, `r${at}`, (rule) => rules.push(rule), dice) };
    flow = { ...flow, lines: [...flow.lines, `x${at} := ${flow.value}`], value: `x${at}` };
  }
  const tests = lines(flow).map((line) => line.replace("#", flow.value));
  const body = bodyOf([...flow.lines, ...tests], ...(dice.chance(30) ? [slow] : []));
  rules.push(`allow := ${tests.length > 0 ? true : flow.value} ${body}`, ...others.map((one) => `allow if ${one}`));
  return `package ${name}\n${rules.join("\n")}\n`;
}

/** Each source, construct and use by itself, each light use beside other constants, and then any mixture. */
export function flowPolicies(dice: Dice, rounds: number) {
  const few = <Item>(most: number, pool: Item[]) => dice.times(0, most, () => dice.pick(pool));
  const [shown] = lightUses;
  const round = (): Shape[] => [
    ...sources.map((source) => ({ source, chain: [], lines: () => [shown] })),
    ...carriers.flatMap((carrier) => [shown, "#"].map((use) => ({ chain: [carrier], lines: () => [use] }))),
    ...[...uses, ...usesOfAnyType].map((use) => ({ chain: [], lines: () => [use] })),
    ...rivals.map((rival) => ({ chain: [], lines: () => [shown], others: [rival] })),
    ...rivals.map((rival) => ({ chain: [], lines: () => ["startswith(input.req.path, #)"], others: [rival] })),
    ...dice.times(15, 15, () => ({
      chain: few(2, copying),
      lines: () => [dice.pick(lightUses), ...few(1, rivals)],
      others: few(2, rivals),
    })),
    ...dice.times(25, 25, () => ({
      source: dice.chance(50) ? undefined : dice.pick(sources),
      chain: few(3, carriers),
      lines({ isText }: Flow) {
        const use = dice.pick(dice.chance(40) ? lightUses : !isText && dice.chance(20) ? usesOfAnyType : uses);
        return dice.chance(10) ? [] : [dice.chance(20) && !/\[_\]|every/.test(use) ? `not ${use}` : use];
      },
    })),
  ];
  return dice
    .times(rounds, rounds, round)
    .flat()
    .map((shape, at) => policyOf(dice, `p${at}`, shape));
}

/** Among them are values whose spellings could be confused. */
const ids =
  parseJson(`["a", "ab", "b", "", "n", "u-51", "zz", "a-long-name-of-a-user", "$", "?", "a\\"b", "1", "1,", 1, 1.0, 2,
  true, false, null, [], ["a"], [false], {}, {"a": "a"}, {"a": false}, {"b": "a"}]`);
const groups = [["a", "b"], ["ab"], ['a"b'], [["a"], "b"], [["a", "b"]], []];

/** First enough ordinary users to make a template, and then ones that differ from those in one field or two. */
export function flowInputs(dice: Dice) {
  // Most are like a marker: they sort before the policies' constants, and are too long to be written twice.
  const stem = dice.chance(85) ? "A-long-name-" : "u-";
  const user = { id: `${stem}0`, name: "n", groups: ["a"] };
  const changes = [
    ...[...ids, undefined].map((id) => ({ id })),
    ...groups.map((list) => ({ groups: list })),
    ...[...dice.times(2, 2, () => dice.pick(ids)), user.id, "a"].map((name) => ({ name })),
    { id: "a", name: "b" },
    { id: "", name: "ab" },
  ];
  const present = (fields: object) => Object.fromEntries(Object.entries(fields).filter(([, one]) => one !== undefined));
  const later = [
    ...changes.map((change) => ({ on: true, user: present({ ...user, ...change }) })),
    ...[
      { on: false, user },
      { user },
      { on: true },
      { on: true, user: "a" },
      { on: true, user, req: { method: "PUT" } },
    ],
  ];
  return [
    ...dice.times(8, 8, (at) => ({ on: true, user: { ...user, id: stem + at } })),
    ...dice.times(later.length, later.length, () => later.splice(dice.below(later.length), 1)[0]),
  ];
}

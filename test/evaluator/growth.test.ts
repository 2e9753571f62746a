import { beforeAll, expect, test } from "vitest";
import { decidePartially } from "../../src/evaluator/decide.ts";
import { compile } from "../../src/policy/compiler/compile.ts";
import { rulesOfTree } from "../../src/policy/rules.ts";
import { readPath } from "../../src/policy/source/folder.ts";
import { toJson } from "../../src/rego/json.ts";
import { numberFromText } from "../../src/rego/number.ts";
import { scratchFolder } from "../support/processes.ts";

// What shapes cost as they grow, in counted steps. The benchmark's part `growth` has their times beside OPA's.

const list = <Item>(length: number, make: (at: number) => Item) => Array.from({ length }, (_, at) => make(at));

const bodies = {
  among: (at) => `input.user in {"u${at}", "v${at}"}`,
  member: (at) => `"g${at}" in input.groups`,
  element: (at) => `input.groups[_] == "g${at}"`,
  prefix: (at) => `startswith(input.path, "/api/s${at}/")`,
  suffix: (at) => `endswith(input.path, "/s${at}/x")`,
  globbed: (at) => `glob.match("/*/s${at}/*", ["/"], input.path)`,
  whole_array: (at) => `input.parts == ["api", "s${at}"]`,
  pattern: (at) => `input.parts = [_, "s${at}"]`,
  after_call: (at) => `known; input.user == "u${at}"`,
  after_risky_call: (at) => `role != "r"; input.user == "u${at}"`,
  in_loop: (at) => `some group in input.groups; group != "g"; input.user == "u${at}"`,
  two_fields: (at) => `input.${at % 2 ? "user" : "other"} == "u${at}"`,
  two_tests: (at) => `input.ones == ${at % 10}; input.tens == ${Math.floor(at / 10)}`,
};

const loops = {
  joined: "count([1 | some name in input.names; name in input.others])",
  by_number: "count([1 | all := numbers.range(0, 1999); some at, _ in input.names; at in all])",
  counted: "count([1 | some name in input.names; count(input.users) > 0])",
  compared: "count([1 | some name in input.names; input.users != {}])",
  first_key: "count([1 | some name in input.names; has_other(name)])",
  filtered: "count([1 | some name in input.names; object.filter(input.users, [name])])",
  prefixed: "count(input.names) if not strings.any_prefix_match(input.names, [upper(x) | some x in input.names])",
};

let program: ReturnType<typeof rulesOfTree>["program"];
beforeAll(async () => {
  const rego = [
    "package p",
    "known if input.user",
    "has_other(name) if { some other, _ in input.users; other != name }",
    "unlisted if every name in input.names { input.req.user != name }",
    'role := "a" if input.ones == 7 else := "b"',
    "same(x) := input.groups[_] if x",
    ...list(5, (at) => `clashing_later if { same(${at === 3}); input.user == "v${at}" }`),
    "clash := input.groups[_]",
    ...list(5, (at) => `clashing if { clash; input.user == "v${at}" }`),
    ...Object.entries(bodies).flatMap(([name, body]) => list(60, (at) => `${name} contains ${at} if { ${body(at)} }`)),
    ...Object.entries(loops).map(([name, value]) => `${name} := ${value}`),
  ];
  const { tree } = await compile(await readPath(scratchFolder({ "p.rego": rego.join("\n") })), {});
  ({ program } = rulesOfTree(tree));
});

/** Keeps nothing, and so only shows the evaluation's budget. */
function watcher() {
  const seen = {
    budget: { spent: 0 },
    begin(run) {
      seen.budget = run.context;
    },
    evaluate: (run, _routine, args, callable) => callable(run, args),
  };
  return seen;
}

function evaluate(rule: string, input: object) {
  const keeper = watcher();
  const value = toJson(program.evaluate(JSON.stringify(["p", rule]), { input, data: {}, keeper }));
  return { value, steps: keeper.budget.spent };
}

const request = { user: "u57", groups: ["g", "g57"], path: "/api/s57/x", parts: ["api", "s57"], ones: 7, tens: 5 };

test.each(Object.keys(bodies))("of many bodies, only the one that can hold is run: %s", (rule) => {
  const { value, steps } = evaluate(rule, request);
  expect(value).toEqual([57]);
  // One match of a glob is over 200 steps, and any other body at least 3.
  expect(steps).toBeLessThan(rule === "globbed" ? 300 : 100);
});

test.each(["clashing", "clashing_later"])("a conflict before the tests is not skipped: %s", (rule) => {
  expect(() => evaluate(rule, request)).toThrow(expect.objectContaining({ code: "policy_conflict" }));
});

test.each(Object.keys(loops))("a loop does not read a large collection again on each turn: %s", (rule) => {
  const names = list(2000, (at) => `u${at}`);
  const users = Object.fromEntries(names.map((name) => [name, {}]));
  const { value, steps } = evaluate(rule, { names, others: names.toReversed(), users });
  expect(value).toBe(2000);
  expect(steps).toBeLessThan(2000 * 150);
});

test("a long array in which 1 is spelt 1.0 has 1, however often it is searched", () => {
  const others = list(50, (at) => numberFromText(`${at}.0`));
  expect(evaluate("joined", { names: list(60, (at) => at), others }).value).toBe(50);
  const many = evaluate("joined", {
    names: list(2000, (at) => at),
    others: list(2000, (at) => numberFromText(`${at}.0`)),
  });
  expect(many.value).toBe(2000);
  expect(many.steps).toBeLessThan(2000 * 300);
});

test("`every` over known items and an unknown takes steps in proportion to the items", () => {
  const request = { input: { names: list(3000, (at) => `u${at}`) }, data: {}, unknowns: ["input.req"] };
  const keeper = watcher();
  expect(decidePartially(program, '["p","unlisted"]', { ...request, keeper }).hasResidualRules).toBe(true);
  expect(keeper.budget.spent).toBeLessThan(3000 * 1000);
});

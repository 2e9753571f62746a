import { expect, test } from "vitest";
import { KeptWork } from "../../src/evaluator/kept/kept-work.ts";
import { readsOf } from "../../src/evaluator/kept/reads.ts";
import { scratchFolder } from "../support/processes.ts";
import { outcomeOf, programOf } from "./compare.ts";

const slow = "count(numbers.range(1, 1200)) > 0";
const doubled = (times: number) =>
  Array.from({ length: times }, (_, at) => `t${at + 1} := concat("", [t${at}, t${at}])`).join("\n");

const program = programOf(
  scratchFolder({
    "fields.rego": "package fields\nrole := input.user.role\nteam := input.user.team",
    "p.rego": `package p
names contains name if name := input.user
names contains name if some name in input.others
listed := [name | some name in names]
first := input.user if input.isFirst
first := input.others[0] if not input.isFirst

by_name if data.fields[input.by] == "admin"
slowly_by_name if { ${slow}; by_name }

name := input.user.name if input.req.isNamed
ordered if { name; input.req.x in {"a", "b"}; input.req.y == input.user.id }

numbers_kept := numbers.range(1, 3) if ${slow}
lent if input.req.list == numbers_kept

repeats contains {"k": k} if { ${slow}; some k in ["a", "a"] }
repeated if { input.counts; count(repeats) > 5 }
repeated if { some one in repeats; input.req.x == one }

long_text if {
  t0 := input.user.id
  count([1 | some _ in numbers.range(1, 4000); ${doubled(7)}]) > 0
  input.req.x == "a"
}
longer_text if {
  t0 := input.user.id
  ${doubled(40)}
}
sizes := [input.at, count(data.users), count(object.keys(data.users)), count({id | some id, _ in data.users})]
mocked_size := n if n := sizes with data.users as input.users
often_tested := count([1 | some _ in numbers.range(1, 10000); input.text])
`,
  }),
);

/** Asks in turn, and checks each outcome against an evaluation with nothing kept. Gives the last. */
async function lastOf(rule: string, inputs: object[], unknowns = ["req"]) {
  const entrypoint = JSON.stringify(["p", rule]);
  const [kept, plain] = [new KeptWork(await program, {}, true), new KeptWork(await program, {}, false)];
  const outcomes = (work: KeptWork) =>
    inputs.map((input) =>
      outcomeOf(() =>
        unknowns.length > 0
          ? work.decidePartially(entrypoint, { input, unknowns })
          : work.evaluate(entrypoint, input, 0),
      ),
    );
  const expected = outcomes(plain);
  expect(outcomes(kept)).toEqual(expected);
  return expected.at(-1);
}

const many = <Item>(make: (at: number) => Item) => Array.from({ length: 10 }, (_, at) => make(at));

test("what one body of a rule reads is not hidden by a later body", async () => {
  const inputs = many((at) => ({ user: `u${at}`, others: [], isFirst: true }));
  expect(await lastOf("listed", inputs)).toContain('"result":["u9"]');
  expect(await lastOf("first", inputs)).toContain('"result":"u9"');
});

test("a rule that is read by a computed name does not give a guest an admin's answer", async () => {
  const inputs = [...many(() => "admin"), "guest"].map((role) => ({ by: "role", user: { role } }));
  expect(await lastOf("by_name", inputs)).not.toContain("result");
  expect(await lastOf("slowly_by_name", inputs, [])).toBe("[null]");
});

test("text that is only tested can still order a list", async () => {
  for (const idOf of [() => "u", (at: number) => `u${at}`]) {
    const inputs = [...many(() => "z"), "b"].map((name, at) => ({ user: { name, id: idOf(at) } }));
    expect(await lastOf("ordered", inputs)).toContain('"b","a"');
  }
});

test("a caller who changes a residual does not change the kept value in it", async () => {
  const kept = new KeptWork(await program, {}, true);
  for (let turn = 0; turn < 3; turn++) {
    const { residualRules } = kept.decidePartially('["p","lent"]', { input: {}, unknowns: ["req"] });
    const [, list] = residualRules[0].value[1][2];
    expect(list).toEqual([1, 2, 3]);
    list.push(4);
  }
});

test("a set whose repeats one decision has dropped is not handed to the next", async () => {
  expect(await lastOf("repeated", [{}, { counts: true }, { counts: false }])).toContain('{"k":"a"}');
});

test("long text meets the work limit, though short text in its place did not", async () => {
  const inputs = [...many(String), "x".repeat(256)].map((id) => ({ user: { id } }));
  expect(await lastOf("long_text", inputs)).toMatch(/^work_limit/);
  const texts = ["a", "a", "x".repeat(1 << 20)].map((text) => ({ text }));
  expect(await lastOf("often_tested", texts, [])).toMatch(/^work_limit/);
});

test("text that doubles at each step does not double the search for what is read", async () => {
  expect(await lastOf("longer_text", [{ user: { id: "" } }])).toContain('"result":true');
});

test("nothing is kept of steps that assign a slot twice, or read one too early", () => {
  const get = (collection: number, target: number) => ({ kind: "get", collection, key: -1, target });
  const isTangled = (...steps) =>
    readsOf({ parameters: 2, result: "once", constants: ["a"], bodies: [{ kind: "block", steps }] }, undefined)
      .readsOutside;
  expect(isTangled(get(0, 2), get(2, 3))).toBe(false);
  expect(isTangled(get(0, 2), get(1, 2))).toBe(true);
  expect(isTangled(get(2, 3), get(0, 2))).toBe(true);
});

test("a large object in the data is listed once for each revision, and one in the input each time", async () => {
  const users = Object.fromEntries(Array.from({ length: 40 }, (_, at) => [`u${at}`, at]));
  let listings = 0;
  const ownKeys = (target) => {
    listings++;
    return Reflect.ownKeys(target);
  };
  const data = { users: new Proxy(users, { ownKeys }) };
  const kept = new KeptWork(await program, data, true);
  for (const at of [0, 1, 2]) expect(kept.evaluate('["p","sizes"]', { at }, 0)).toEqual([at, 40, 40, 40]);
  expect(listings).toBe(1);

  users.more = 1;
  const next = new KeptWork(await program, data, true);
  expect(next.evaluate('["p","sizes"]', { at: 0 }, 0)).toEqual([0, 41, 41, 41]);
  const input = { at: 0, users: { ...users } };
  for (const size of [41, 40]) {
    expect(next.evaluate('["p","mocked_size"]', input, 0)).toEqual([0, size, size, size]);
    delete input.users.more;
  }
});

import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { KeptWork } from "../../src/evaluator/kept/kept-work.ts";
import { Store } from "../../src/evaluator/kept/store.ts";
import { followPolicies } from "../../src/index.ts";
import * as compiler from "../../src/policy/compiler/compile-modules.ts";
import { reloader } from "../../src/policy/load.ts";
import { readPath } from "../../src/policy/source/folder.ts";
import { allBuiltins } from "../../src/rego/builtins/all.ts";
import { Dice } from "../law/generators/dice.ts";
import { generateInput, generatePolicy, data as languageData, unknownChoices } from "../law/generators/language.ts";
import { loadTogether } from "../law/load-together.ts";
import { eventually, scratchFolder } from "../support/processes.ts";
import { callsOf, outcomeOf, programOf, scale, seed } from "./compare.ts";
import { dataOf, groupsOf, inputOf, policyOf } from "./policies.ts";

test("answers, refusals, warnings and residuals are the same with and without kept work", {
  timeout: 600_000,
}, async () => {
  const dice = new Dice(seed);
  const names = dice.times(24 * scale, 24 * scale, (at) => `p${at}`);
  const files = Object.fromEntries(names.map((name) => [`${name}.rego`, policyOf(dice, name)]));
  const program = await programOf(scratchFolder(files));
  let [serial, asked, evaluated] = [0, 0, 0];
  for (const name of names) {
    const entrypoint = JSON.stringify([name, "allow"]);
    const data = dataOf(dice);
    const [kept, plain] = [true, false].map((isOn) => new KeptWork(program, data, isOn));
    const roles = dice.times(2, 2, () => ({ groups: groupsOf(dice) }));
    for (let turn = 0; turn < 70; turn++) {
      const input = inputOf(dice, dice.pick(roles), serial++);
      const req = { path: dice.pick(["/u/a/", "ab"]), query: { owner: dice.pick(["a", "admin"]) } };
      const iat = dice.pick([1.4e9, 1.6e9]);
      const secretData = dice.chance(30) ? ["secret"] : [];
      const questions = [
        (work) => work.decidePartially(entrypoint, { input, unknowns: turn % 8 === 0 ? ["req.query"] : ["req"] }),
        (work) => work.decideForToken(entrypoint, { input, unknowns: [], secretData, life: { iat, exp: iat + 60 } }),
        (work) => work.evaluate(entrypoint, { ...input, req }, iat * 1000),
      ];
      for (const [at, ask] of questions.entries()) {
        let outcome: string;
        const calls = callsOf(program, "residualize", () => {
          outcome = outcomeOf(() => ask(kept));
        });
        if (at < 2) [asked, evaluated] = [asked + 1, evaluated + Math.min(calls, 1)];
        const expected = outcomeOf(() => ask(plain));
        if (outcome !== expected) expect(outcome, `${JSON.stringify(input)}\n${files[`${name}.rego`]}`).toBe(expected);
      }
    }
  }
  expect(evaluated).toBeLessThan(asked * 0.8);
});

test("a residual is kept under all that it read, whatever the construct", { timeout: 600_000 }, async () => {
  const dice = new Dice(-seed);
  const sources = dice.times(50 * scale, 50 * scale, (at) => [`s${at}`, { "p.rego": generatePolicy(dice, false) }]);
  const loaded = [...(await loadTogether(sources, programOf))].filter(([, program]) => !(program instanceof Error));
  expect(loaded.length).toBeGreaterThan(18);
  for (const [root, program] of loaded) {
    const entrypoint = JSON.stringify([root, "p", "result"]);
    const [kept, plain] = [true, false].map((isOn) => new KeptWork(program, { [root]: languageData }, isOn));
    const unknowns = dice.pick(unknownChoices);
    const base = generateInput(dice);
    for (let turn = 0; turn < 40; turn++) {
      const [part, field] = dice.pick([
        ["user", "id"],
        ["user", "id"],
        ["user", "level"],
        ["user", "roles"],
        ["req", "n"],
        ["req", "method"],
      ]);
      const changed = { ...base, [part]: { ...base[part], [field]: generateInput(dice)[part][field] } };
      const input = JSON.parse(JSON.stringify(changed));
      const [outcome, expected] = [kept, plain].map((work) =>
        outcomeOf(() => work.decidePartially(entrypoint, { input, unknowns })),
      );
      if (outcome !== expected) expect(outcome, `${root} ${JSON.stringify(input)}`).toBe(expected);
    }
  }
});

test("nothing is kept across a write, made in place, or a reload", { timeout: 120_000 }, async () => {
  const dice = new Dice(seed + 2);
  const names = ["a", "b", "c"];
  const rego = Object.fromEntries(names.map((name) => [`${name}.rego`, policyOf(dice, name)]));
  // One rule shows the kept values, and so each change of the data.
  rego["c.rego"] = policyOf(dice, "c", ["input.req.query.a in granted", "input.req.query.b in blocked"]);
  const folder = scratchFolder({ ...rego, "data.json": JSON.stringify(dataOf(dice)) });
  const followed = await followPolicies(folder, { intervalSeconds: 0.05, onChange() {}, onError() {} });
  let program = await programOf(folder);
  const compare = (policies, data) => {
    const plain = new KeptWork(program, structuredClone(data), false);
    for (let turn = 0; turn < 14 * names.length; turn++) {
      const name = names[turn % names.length];
      const request = { input: inputOf(dice, { groups: ["a", "b"] }, turn), unknowns: ["req"], secretData: [] };
      for (const [method, plainMethod] of [
        ["decide", "decidePartially"],
        ["decideForToken", "decideForToken"],
      ]) {
        const outcome = outcomeOf(() => policies[method]({ ...request, rule: `${name}/allow` }));
        expect(outcome).toBe(outcomeOf(() => plain[plainMethod](JSON.stringify([name, "allow"]), request)));
      }
    }
  };
  try {
    const live = dataOf(dice);
    for (const [file, text] of [
      ["data.json", JSON.stringify({ ...dataOf(dice), blocked: ["reloaded"] })],
      ["c.rego", policyOf(dice, "c")],
    ]) {
      const before = followed.current;
      for (let write = 0; write < 2 * scale; write++) {
        (write % 2 === 0 ? live.blocked : live.grants.a).push(`written-${write}`);
        compare(before.withData(live), live);
      }
      compare(before, before.data);
      writeFileSync(`${folder}/new`, text);
      renameSync(`${folder}/new`, `${folder}/${file}`);
      if (file.endsWith(".rego")) program = await programOf(folder);
      await eventually(() => followed.current.revision !== before.revision, "the reload");
      compare(followed.current, JSON.parse(readFileSync(`${folder}/data.json`, "utf8")));
    }
  } finally {
    await followed.stop();
  }
});

const costs = `package p
index := {name: count(numbers.range(1, 1200)) | some name in data.names}
known if index[input.name]
rights contains right if { count(numbers.range(1, 1200)) > 0; some right in input.user.groups }
may if input.action in rights
copied := input.user.groups if count(numbers.range(1, 1200)) > 0
own if { input.req.path == concat("/", ["", input.user.id]); input.req.query.group in rights }
listed if input.req.list == input.user.groups
half := count([1 | some _ in numbers.range(1, 1000); some _ in numbers.range(1, data.turns)])
other_half := count([2 | some _ in numbers.range(1, 1000); some _ in numbers.range(1, data.turns)])
halves if { half > 0; input.both; other_half > 0 }
`;
const costsProgram = programOf(scratchFolder({ "p.rego": costs }));
const entry = (rule: string) => JSON.stringify(["p", rule]);
const times = (count: number, each: (at: number) => void) => () => Array.from({ length: count }, (_, at) => each(at));

test("work on data alone is done once, and users with the same roles share theirs", async () => {
  const program = await programOf(scratchFolder({ "p.rego": costs }));
  const kept = new KeptWork(program, { names: ["a"] }, true);
  const userOf = (at: number) => ({ id: `u-${at}`, email: `${at}@example.org`, groups: ["g"] });
  // A built-in is looked up when its step is linked, which is on first use.
  const ranges = (work: () => void) => callsOf(allBuiltins, "numbers.range", work);
  expect(ranges(times(20, (at) => kept.evaluate(entry("known"), { name: `n${at}` }, 0)))).toBe(1);
  expect(ranges(times(20, (at) => kept.evaluate(entry("may"), { action: `${at}`, user: userOf(at) }, 0)))).toBe(2);
  const residual = (at: number) =>
    kept.decidePartially(entry("own"), { input: { user: userOf(at) }, unknowns: ["req"] });
  const token = (at: number) =>
    kept.decideForToken(entry("own"), { input: { user: userOf(at) }, unknowns: [], secretData: [] });
  for (const decide of [residual, token]) {
    expect(callsOf(program, "residualize", times(100, decide))).toBeLessThan(10);
    expect(JSON.stringify(decide(1234))).toContain('"/u-1234"');
  }
});

test("a caller who changes an input or a decision afterwards changes no later one", async () => {
  const kept = new KeptWork(await costsProgram, {}, true);
  for (let turn = 0; turn < 5; turn++) {
    const input = { user: { groups: ["g"] } };
    expect(kept.evaluate(entry("copied"), input, 0)).toEqual(["g"]);
    const decision = kept.decidePartially(entry("listed"), { input, unknowns: ["req"] });
    expect(JSON.stringify(decision.residualRules)).toContain('["json",["g"]]');
    input.user.groups.push("admin");
    decision.residualRules[0].value = true;
  }
});

test("kept values do not lift a decision over the work limit", { timeout: 120_000 }, async () => {
  const kept = new KeptWork(await costsProgram, { turns: 1600 }, true);
  expect(kept.evaluate(entry("halves"), {}, 0)).toBeUndefined();
  expect(outcomeOf(() => kept.evaluate(entry("halves"), { both: true }, 0))).toMatch(/^work_limit/);
});

test("a change of the data alone compiles nothing, and data in a rule's place is still refused", async () => {
  const folder = scratchFolder({
    "p.rego":
      "package p\nlisted contains name if data.names[name]\nfound if data.names[input.name]\nmany if count(listed) > 1",
  });
  const compiling = vi.spyOn(compiler, "compileModules");
  const load = reloader({});
  const withData = async (data: object) => {
    writeFileSync(`${folder}/data.json`, JSON.stringify(data));
    return load(await readPath(folder));
  };
  expect((await withData({ names: {} })).decide({ rule: "p/many" }).result).toBeUndefined();
  await expect(withData({ p: { many: true } })).rejects.toMatchObject({ code: "invalid_policy" });
  const large = await withData({
    names: Object.fromEntries(Array.from({ length: 1000 }, (_, at) => [`n${at}`, true])),
  });
  expect(large.decide({ rule: "p/many" }).result).toBe(true);
  expect(compiling).toHaveBeenCalledTimes(1);
  await large.wasmReady();
  const reasons = Object.fromEntries(large.rules.map(({ name, reason }) => [name, reason]));
  expect(reasons).toMatchObject({ "p/found": undefined, "p/many": expect.stringContaining("once for each revision") });
});

test("a store drops what was not used lately, and never holds more than its bytes", () => {
  const store = new Store(100_000);
  const keys = Array.from({ length: 1000 }, (_, at) => `k${at}`);
  store.set("used", { bytes: 1000 });
  store.set("huge", { bytes: 100_000 });
  for (const key of keys) {
    store.set(key, { bytes: 1000 });
    expect(store.get("used")).toBeDefined();
  }
  expect(store.get("huge")).toBeUndefined();
  expect(keys.slice(0, -100).some((key) => store.get(key))).toBe(false);
});

import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { loadPolicies, type Policies } from "../../src/index.ts";
import { checkJson, parseJson } from "../../src/rego/json.ts";
import { startOpa } from "../support/opa.ts";
import { scratchFolder } from "../support/processes.ts";
import { answerOf, failureOf, wasmOnly } from "./support.ts";

const folder = scratchFolder({
  "data.json": JSON.stringify({ roles: { editor: ["read", "write"] }, prefixes: ["/a/", "/b/"] }),
  "fast.rego": `package fast
    default allow := false
    allow if { some role in input.roles; input.action in data.roles[role]; not input.locked }
    unknown if not data.roles[input.text]
    harmless if not input.action in data.roles.editor
    all_short if every role in input.roles { count(role) < 7 }
    actions contains action if some action in data.roles.editor
    may if { some action in actions; action == input.action }
    echo := input
    distinct := count({role | some role in input.roles})
    size := 1 if input.n > 0
    size := 2 if input.n > 1
    grade := "a" if input.n > 9 else := "b" if input.n > 0 else := "c"
    number := to_number(input.text)
    sum := input.n + 0.2
    exact := 9007199254740993 + input.n
    members := {"z", "b", "a", input.text, 10, 9}
    joined := concat(",", {"z", "b", "a", input.text})
    formatted := sprintf("%v %v %05d", [{1, 2}, 9007199254740993, input.n])
    pieces := regex.split("a+", input.text)
    prefixed := strings.any_prefix_match(input.text, data.prefixes)
    keyed[n] := input.text if some n in [1, 2]
    indexed := data.prefixes[input.text]
    same := input.n in {0.1, 100}
    traced if trace("note")
    clock if time.now_ns() > 1700000000000000000
    runaway if { some a in input; some b in input; some c in input; some d in input; [a, b, c, d] == input }
    hungry := count({[a, b, concat("", [input.text, input.text])] | some a in input.list; some b in input.list})`,
  "search.rego": 'package search\nunwalked if not walk(input, [["n"], 1])',
  "slow.rego": `package slow
    import future.keywords.not
    ordered := [x | some x in union_of(input.text)]
    unlisted contains role if { some role in input.roles; not { some other in ["editor"]; other == role } }
    spelt if input.n in {1e2}
    nested[role][action] := true if { some role in input.roles; some action in data.roles[role] }
    mocked if data.fast.allow with input.locked as false
    dynamic := data.slow.choices[input.text]
    choices.a := 1
    noisy if print("seen", input.n)
    by_key if data.fast.actions[input.action]
    retested if { role := lower(input.text); role in input.roles; role != "viewer" }
    encoded := base64url.encode(input.text)
    indirect := count(ordered)
    union_of(text) := {"z", "b", "a", "q"} | {text}
    deep[input.text].leaf := 1
    chained.a := 1 if input.n == 1 else := 2
    chained[key] := 3 if key := input.n
    grants contains {"action": action} if some action in data.roles.editor
    granted if { some grant in grants; grant.action == input.action }
    ${Array.from({ length: 51 }, (_, n) => `many if input.n == ${n}`).join("\n")}
    fallen ${Array.from({ length: 51 }, (_, n) => `:= ${n} if input.n == ${n}`).join("\nelse ")}`,
});

let opa: Awaited<ReturnType<typeof startOpa>>;
let policies: Policies;
let wasm: Awaited<ReturnType<typeof wasmOnly>>;
beforeAll(async () => {
  [opa, policies, wasm] = await Promise.all([startOpa(folder), loadPolicies(folder), wasmOnly(folder)]);
  await policies.wasmReady();
});
afterAll(() => opa.stop());

const decide = (rule: string, input?: unknown) => answerOf(() => policies.decide({ rule, input }).result);
const editor = { roles: ["editor", "viewer"], action: "write", n: 1, text: "/a/12" };

describe("the choice of engine", () => {
  test("ordinary rules are answered by Wasm itself", async () => {
    const rules = policies.rules.filter(({ name }) => name.startsWith("fast/"));
    expect(rules.filter(({ engine }) => engine !== "wasm")).toEqual([]);
    for (const { name } of rules) expect(wasm(name, editor), name).toEqual(await opa.evaluate(name, editor));
  });

  test("a rule moves to the plan after one long decision, and stays there over new data", () => {
    const ruleOf = ({ rules }: Policies) => rules.find(({ name }) => name === "fast/distinct");
    const roles = Array.from({ length: 2000 }, (_, n) => `r${n}`);
    expect(decide("fast/distinct", editor)).toEqual({ value: 2 });
    expect(ruleOf(policies)).toMatchObject({ engine: "wasm" });
    expect(decide("fast/distinct", { roles })).toEqual({ value: 2000 });
    expect(ruleOf(policies.withData({}))).toMatchObject({ engine: "plan", reason: expect.stringMatching(/was long/) });
    expect(decide("fast/distinct", { roles })).toEqual({ value: 2000 });
  });

  test.each([
    ["ordered", /^slow.rego:3: .*order/],
    ["indirect", /^slow.rego:3: .*order/],
    ["unlisted", /^slow.rego:4: .*not \{/],
    ["spelt", /1e2/],
    ["noisy", /print/],
    ["by_key", /given key/],
    ["retested", /after `in`/],
    ["nested", /variable key/],
    ["deep", /variable key/],
    ["chained", /variable key/],
    ["mocked", /`with`/],
    ["dynamic", /computed name/],
    ["encoded", /base64url.encode/],
    ["many", /51 bodies/],
    ["fallen", /51 bodies/],
    ["granted", /set of records/],
  ])("%s runs on the plan, and says why", (name, reason) => {
    const rule = policies.rules.find((rule) => rule.name === `slow/${name}`);
    expect(rule).toMatchObject({ engine: "plan", reason: expect.stringMatching(reason) });
  });

  test.each([
    [parseJson('{"limit": 1.0}'), /spelt like/],
    [{ users: { "7": "ann" } }, /key that spells a number/],
    [{ text: "x".repeat(2_000_001) }, /too large/],
    [{ list: new Array(100_001).fill(0) }, /too large/],
  ])("data that Wasm would mishandle moves every rule to the plan (%#)", (extra, reason) => {
    const changed = policies.withData(Object.assign({}, policies.data, extra));
    expect(changed.rules[0]).toMatchObject({ engine: "plan", reason: expect.stringMatching(reason) });
    expect(changed.decide({ rule: "fast/allow", input: editor }).result).toBe(true);
    expect(changed.withData(policies.data).rules).toEqual(policies.rules);
  });
});

test("every rule gives what OPA gives, on either engine", async () => {
  const inputs = [
    ...[undefined, false, 0, "", [], {}, editor, { ...editor, locked: true, roles: ["viewer", "editor", "x"] }],
    ...["a", "0", "01", "-", ".", "1e2", "+1", "007", "1.50", "/a/é", "YQ", "baaab", 7].map((text) => ({ text })),
    ...["0.1", "1e-1", "1e2", "100.0", "-0", "2", "1e400", "18446744073709551617", '"1"'].map((n) => ({
      n: parseJson(n),
    })),
    { toJSON: 1, ["__proto__"]: { n: 1 } },
  ];
  for (const { name } of policies.rules) {
    for (const input of inputs) {
      // OPA's API cannot send these: they are numbers that JSON does not allow.
      if (name === "fast/number" && /"(\+1|007|01)"/.test(JSON.stringify(input) ?? "")) continue;
      expect(decide(name, input), `${name} on ${JSON.stringify(input)}`).toEqual(await opa.evaluate(name, input));
    }
  }
});

test("Wasm declines where OPA would take text for an index into data", () => {
  expect(wasm("fast/indexed", { text: "0" })).toBe("declined");
  expect(wasm("fast/indexed", { text: 0 })).toEqual({ value: "/a/" });
  expect(decide("fast/indexed", { text: "0" })).toEqual({ value: "/a/" });
});

describe("the defects of opa-wasm", () => {
  test("Wasm still answers after more conflicts than its stack could take", async () => {
    for (let turn = 0; turn < 600; turn++) expect(wasm("fast/size", { n: 2 })).toBe("declined");
    expect(wasm("fast/allow", editor)).toEqual({ value: true });
    const error = await failureOf(() => policies.decide({ rule: "fast/size", input: { n: 2 } }));
    expect(error.code).toBe("policy_conflict");
  });

  test.each([false, 0, null, "", "\ufeffé\u0000"])("an input of %j reaches the policy", (input) => {
    expect(wasm("fast/echo", input)).toEqual({ value: input });
  });

  test.each([
    [{ text: "\ud800" }, "invalid_request"],
    [Buffer.from("{}"), "invalid_request"],
    [new ArrayBuffer(2), "invalid_request"],
    [{ n: Number.NaN }, "invalid_request"],
    [JSON.parse(`${"[".repeat(200)}${"]".repeat(200)}`), "too_large"],
  ])("input that is not JSON is refused (%#)", async (input, code) => {
    expect((await failureOf(() => policies.decide({ rule: "fast/echo", input }))).code).toBe(code);
  });

  test("large integers and sets survive the way to built-ins and back", () => {
    expect(wasm("fast/formatted", editor)).toEqual({ value: "{1, 2} 9007199254740993 00001" });
    expect(wasm("fast/exact", { n: 2 })).toEqual({ value: checkJson(9007199254740995n, "n") });
  });

  test("memory grows for a large input", () => {
    const input = { text: "é".repeat(500_000) };
    expect(wasm("fast/echo", input)).toEqual({ value: input });
  });

  test("a policy with more constants than the default memory holds runs on Wasm", async () => {
    const long = "x".repeat(600_000);
    const large = await wasmOnly(scratchFolder({ "p.rego": `package p\nsize := count("${long}")` }));
    expect(large("p/size", {})).toEqual({ value: long.length });
  });

  test("at the memory cap Wasm declines, and then answers the next request", () => {
    const list = Array.from({ length: 30 }, (_, n) => n);
    expect(wasm("fast/hungry", { list, text: "x" })).toEqual({ value: 900 });
    expect(wasm("fast/hungry", { list, text: "x".repeat(100_000) })).toBe("declined");
    expect(wasm("fast/allow", editor)).toEqual({ value: true });
  });

  test("a runaway is stopped, and the next request is answered", async () => {
    const input = Array.from({ length: 1000 }, (_, n) => n);
    expect((await failureOf(() => policies.decide({ rule: "fast/runaway", input }))).code).toBe("work_limit");
    expect(decide("fast/allow", editor)).toEqual({ value: true });
  });

  test("a runaway of calls, with no loop, is stopped too", async () => {
    const levels = Array.from({ length: 40 }, (_, n) => `f${n}(x) if { f${n + 1}(x); f${n + 1}(x) }`);
    const rego = ["package p", "allow if f0(input)", ...levels, "f40(_) := true"].join("\n");
    expect((await wasmOnly(scratchFolder({ "p.rego": rego })))("p/allow", 1)).toBe("declined");
  });
});

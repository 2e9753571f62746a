import { expect, test } from "vitest";
import { Budget } from "../../src/rego/budget.ts";
import { edgeBuiltins } from "../../src/rego/builtins/edge.ts";
import { numberFromText } from "../../src/rego/number.ts";
import { RegoSet, type Value } from "../../src/rego/value.ts";

function call(name: string, args: readonly Value[], steps = 200_000) {
  return edgeBuiltins[name]?.(new Budget(steps), ...args);
}

function nest(depth: number, wrap: (inner: Value) => Value) {
  let value: Value = 1;
  for (let level = 0; level < depth; level++) value = wrap(value);
  return value;
}

/** Sixty arrays in memory, and 2^60 when written out. */
const doubled = () => nest(60, (inner) => [inner, inner]);
const doubledObject = () => nest(60, (inner) => ({ a: inner, b: inner }));
const huge = numberFromText("1e1000000000");
const tiny = numberFromText("1e-1000000000");
const long = "a".repeat(20_000);
const many = (value: Value) => new Array<Value>(20_000).fill(value);
const nodes = Array.from({ length: 30 }, (_, index) => `n${index}`);
const doubling = Array.from({ length: 120 }, (_, turn) => ({ op: "copy", from: "/a", path: `/a/k${turn}` }));

const tooMuch: [name: string, ...args: Value[]][] = [
  ["numbers.range", 0, 1e12],
  ["numbers.range", 0, numberFromText("1e400")],
  ["numbers.range_step", 1e12, 0, 2],
  ["plus", huge, 1],
  ["plus", tiny, 1],
  ["mul", numberFromText("9".repeat(100_000)), 2],
  ["div", 1, huge],
  ["rem", huge, 7],
  ["round", tiny],
  ["abs", huge],
  ["sum", [0.5, huge]],
  ["product", new Array<Value>(3000).fill(999_999_999_999_999)],
  ["format_int", huge, 2],
  ["bits.lsh", 1, 1e12],
  ["bits.and", huge, 1],
  ["concat", long, many("")],
  ["concat", "", many(long)],
  ["replace", long, "a", long],
  ["replace", long, "", long],
  ["contains", long.repeat(10), `${long}b${long}`],
  ["indexof_n", long.repeat(2), long],
  ["strings.replace_n", { a: long }, long],
  ["strings.any_prefix_match", many("a"), nodes.map((_, length) => "b".repeat(1 + length))],
  ["sprintf", "%999999d".repeat(1000), many(1)],
  ["sprintf", "%[1]s".repeat(2000), [long]],
  ["sprintf", "%.*f", [1_000_000, 0.5]],
  ["sprintf", "%v", [doubled()]],
  ["internal.template_string", many(long)],
  ["array.flatten", many(many(1))],
  ["equal", doubled(), doubled()],
  ["lt", doubled(), doubled()],
  ["internal.member_2", doubled(), new RegoSet([1])],
  ["internal.member_2", doubled(), [doubled()]],
  ["sort", [doubled(), doubled()]],
  ["max", [doubled(), doubled()]],
  ["cast_set", [doubled()]],
  ["object.union_n", [doubledObject(), doubledObject()]],
  ["object.subset", doubledObject(), doubledObject()],
  ["object.subset", many(1), [...many(1).slice(10_000), 2]],
  ["walk", doubled()],
  ["json.marshal", doubled()],
  ["json.marshal_with_options", many(1), { indent: long }],
  ["json.patch", { a: {} }, doubling],
  ["graph.reachable_paths", Object.fromEntries(nodes.map((node) => [node, nodes])), ["n0"]],
  ["glob.match", "*a".repeat(1000), null, long],
  ["regex.match", "(a{1000})".repeat(1000), "a"],
  ["regex.match", "[ab]{1000}c", long],
  ["regex.match", `(?i)${"[\\x{0}-\\x{10ffff}]".repeat(50)}`, "a"],
  ["regex.find_n", "a*b|a", long, -1],
  ["regex.replace", "a".repeat(500), "a", long],
];

test.for(tooMuch.map(([name, ...args]) => ({ name, run: () => call(name, args) })))(
  "$name pays before it works (%#)",
  ({ run }) => {
    expect(run).toThrow(expect.objectContaining({ code: "work_limit" }));
  },
);

test.for(["equal", "object.union", "object.subset"])("%s refuses a value deep enough to overflow the stack", (name) => {
  const deep = () => nest(50_000, (inner) => ({ a: inner }));
  expect(() => call(name, [deep(), deep()], 1e7)).toThrow(expect.objectContaining({ code: "not_expressible" }));
});

test("patterns that make a backtracking matcher run for ever take few steps", () => {
  const text = "a".repeat(60);
  expect(call("glob.match", [`${"*a".repeat(30)}b`, null, text], 5000)).toBe(false);
  expect(call("glob.match", [`${"{a,aa,}".repeat(40)}b`, null, text], 50_000)).toBe(false);
  expect(call("regex.match", ["^(a+)+b$", text], 5000)).toBe(false);
  expect(call("regex.globs_match", [`${".*a".repeat(30)}b+`, `${text}c+`], 500_000)).toBe(false);
});

test("what a pattern costs does not depend on whether it is cached", () => {
  const cost = () => {
    let spent = 0;
    const spend = (steps: number) => {
      spent += steps;
    };
    const context = { now: () => 0, spend };
    for (const text of ["cold", "warm"]) edgeBuiltins["regex.match"]?.(context, "^(cold|warm)$", text);
    return spent;
  };
  const cold = cost();
  expect(cold).toBeGreaterThan(0);
  expect(cost()).toBe(cold);
});

test("folding the case of a narrow range is cheap, also beside a letter outside ASCII", () => {
  expect(call("regex.match", ["(?i)^/t1/[a-zé]+$", "/T1/aÉ"], 2000)).toBe(true);
});

test("the usual calls on a request cost a few steps", () => {
  const path = "/maps/roads/12/2048/1361.png";
  expect(call("startswith", [path, "/maps/"], 10)).toBe(true);
  expect(call("split", [path, "/"], 50)).toHaveLength(6);
  expect(call("to_number", ["12"], 5)).toBe(12);
  expect(call("lte", [12, 14], 0)).toBe(true);
  expect(call("glob.match", ["/maps/*/**.png", ["/"], path], 250)).toBe(true);
});

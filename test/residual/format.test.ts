import { readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { loadPolicies } from "../../src/index.ts";
import { edgeBuiltins } from "../../src/rego/builtins/edge.ts";
import { decodeResidual } from "../../src/residual/decode.ts";
import { explainResidual } from "../../src/residual/explain.ts";
import { readsOf } from "../../src/residual/reads.ts";
import { renderResidual } from "../../src/residual/text.ts";
import { resolveDecision } from "../../src/verifier/index.ts";
import { answerOf } from "../law/three-ways.ts";
import { scratchFolder } from "../support/processes.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const vectors = JSON.parse(read("docs/residuals/vectors.json"));
const fitsSchema = new Ajv2020({ strict: false }).compile(JSON.parse(read("docs/residuals/schema.json")));

function resolve(residualRules, input?, options?) {
  return answerOf(() =>
    resolveDecision({ hasResidualRules: true, unknowns: ["input"], residualRules }, input, options),
  );
}

// Tokens outlive releases: a vector may be added, but never changed.
test.each(vectors)("vector: $name", ({ residualRules, checks, refused, ...vector }) => {
  expect(fitsSchema(residualRules)).toBe(vector.fitsSchema ?? true);
  if (refused) expect(resolve(residualRules, {})).toEqual({ refused: "not_expressible" });
  for (const { input, now, undefined: _, ...expected } of checks ?? []) {
    expect(resolve(residualRules, input, { now })).toEqual(expected);
  }
});

test("the page's example is what the policy gives", async () => {
  const [, rego, json] = /```rego\n(.*?)```.*?```json\n(.*?)```/s.exec(read("docs/residuals.md"));
  const policies = await loadPolicies(scratchFolder({ "p.rego": `package p\n${rego}` }));
  const decision = policies.decide({ rule: "p/allow", input: { user: { id: "ann" } }, unknowns: ["req"] });
  expect(decision.residualRules).toEqual(JSON.parse(json));
});

describe("any input gives a value or our own error", () => {
  const ops =
    "@ json number input get call case tuple array set object put key item asKey asIndex and or not defined == != in prefix some clash if for entry member const secret constructor";
  const { node } = fc.letrec((tie) => ({
    node: fc.oneof(
      { depthSize: "small" },
      fc.constantFrom(
        0,
        1,
        -1,
        0.5,
        "x",
        "1e999",
        "",
        true,
        false,
        null,
        {},
        [],
        ["input", "x"],
        ["item", 0],
        ["@", 0],
      ),
      fc
        .tuple(fc.constantFrom(...ops.split(" ")), fc.array(tie("node"), { maxLength: 3 }))
        .map(([op, args]) => [op, ...args]),
      fc.tuple(fc.constantFrom("some", "for"), tie("node"), tie("node")).map(([op, over, body]) => [op, 0, over, body]),
      fc
        .tuple(fc.constantFrom(...Object.keys(edgeBuiltins), "toString"), fc.array(tie("node"), { maxLength: 4 }))
        .map(([name, args]) => ["call", name, ...args]),
    ),
  }));
  const rule = fc.record(
    { v: fc.constant(1), value: node, conflict: node, shared: fc.array(node, { maxLength: 1 }) },
    { requiredKeys: ["v", "value"] },
  );

  test("near misses", () => {
    const outcomes = new Set();
    const check = (one, x) => {
      const answer = resolve([one], { x });
      outcomes.add(Object.keys(answer)[0]);
      if (!answer.refused) renderResidual(decodeResidual([one]));
    };
    fc.assert(fc.property(rule, fc.jsonValue({ maxDepth: 2 }), check), { seed: 1, numRuns: 20_000 });
    expect([...outcomes].sort()).toEqual(["conflict", "refused", "value", undefined]);
  });

  test("anything at all", () => {
    fc.assert(
      fc.property(fc.anything(), (junk) => resolve(junk).refused === "not_expressible"),
      { seed: 1, numRuns: 2000 },
    );
  });
});

describe("limits", () => {
  const doubling = (op, first, length) =>
    Array.from({ length }, (_, at) => (at === 0 ? first : [op, ["@", at - 1], ["@", at - 1]]));

  test("shared nodes are evaluated and rendered once", () => {
    const rules = [{ v: 1, value: ["@", 199], shared: doubling("and", ["input", "x"], 200) }];
    expect(resolve(rules, { x: true }, { maxSteps: 1000 })).toEqual({ value: true });
    expect(renderResidual(decodeResidual(rules)).length).toBeLessThan(10_000);
  });

  const loops = Array.from({ length: 20 }).reduce((body, _, at) => ["some", at, ["input"], body], false);
  const huge = doubling("tuple", ["input"], 100);
  // The second shares no part with the first, so comparing them has to look at all of both.
  const twoHuge = doubling("tuple", ["input"], 200).with(100, ["input"]);
  test.each([
    ["nested loops", { value: loops }],
    ["a value of exponential size", { value: ["@", 99], shared: huge }],
    ["comparing two", { value: ["==", ["@", 99], ["@", 199]], shared: twoHuge }],
    ["one as a member", { value: ["defined", ["set", ["@", 99]]], shared: huge }],
    ["one as a key", { value: ["get", ["set", 1], ["@", 99]], shared: huge }],
    ["one as a key to put", { value: ["defined", ["put", null, ["@", 99], 1]], shared: huge }],
    [
      "shared generators",
      {
        value: ["array", ["@", 99]],
        shared: doubling("if", true, 100).map((one, at) => (at ? ["if", true, ...one.slice(1)] : 1)),
      },
    ],
  ])("%s run out of steps", (_name, rule) => {
    expect(resolve([{ v: 1, ...rule }], [1, 2, 3, 4], { maxSteps: 100_000 })).toEqual({ refused: "work_limit" });
  });

  test.each([
    ["deep", { value: Array.from({ length: 100_000 }).reduce((inner) => ["not", inner], true) }],
    ["deep through shared nodes", { value: ["@", 499], shared: doubling("and", true, 500) }],
    ["wide", { value: ["or", ...Array(200_001).fill(false)] }],
  ])("a residual that is too %s is refused", (_name, rule) => {
    expect(resolve([{ v: 1, ...rule }])).toEqual({ refused: "residual_too_large" });
  });
});

describe("for people", () => {
  const inFolder = ["prefix", ["input", "req", "path"], "/users/ann/", "/public/a-rather-long-name/"];
  const value = [
    "or",
    ["and", ["@", 0], ["==", ["input", "req", "method"], "GET"]],
    ["and", ["@", 0], ["!=", ["input", "req", "headers", "x-admin"], false]],
    ["not", ["some", 0, ["input", "tags"], ["in", ["item", 0], "a", "b"]]],
  ];
  const residual = decodeResidual([{ v: 1, value, shared: [inFolder] }]);

  test("the text names what is shared", () => {
    expect(renderResidual(residual).split("\n")).toEqual([
      "any of:",
      '  $1 and input.req.method == "GET"',
      '  $1 and input.req.headers["x-admin"]',
      '  not (some key1, item1 in input.tags: item1 in {"a", "b"})',
      "where",
      '  $1 = startswith(input.req.path, any of {"/users/ann/", "/public/a-rather-long-name/"})',
    ]);
  });

  test("an explanation gives the conditions that decided", () => {
    const explanation = explainResidual(residual, edgeBuiltins, {
      req: { path: "/users/ann/a", method: "PUT" },
      tags: ["a"],
    });
    expect(explanation.split("\n")).toEqual([
      'fails: input.req.method == "GET"',
      'fails: input.req.headers["x-admin"]',
      'fails: not (some key1, item1 in input.tags: item1 in {"a", "b"})',
    ]);
  });

  test("the reads are the longest paths", () => {
    expect(
      readsOf(residual)
        .map((path) => path.join("."))
        .sort(),
    ).toEqual(["req.headers.x-admin", "req.method", "req.path", "tags"]);
  });
});

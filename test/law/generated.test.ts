import { expect, test } from "vitest";
import { compareBatch, newTally } from "./compare.ts";
import { generators } from "./generators/all.ts";

// `unanswered` bounds the share of answers that are refusals, or conflicts that OPA does not reach.
test.each([
  { name: "language", count: 250, rounds: 2, unanswered: 0.0005 },
  { name: "index", count: 400, rounds: 1, unanswered: 0.13 },
  { name: "bodies", count: 80, rounds: 1, unanswered: 0.01 },
  { name: "structure", count: 360, rounds: 2, unanswered: 0.008 },
] as const)("generated policies give what OPA gives: $name", { timeout: 180_000 }, async ({ name, ...run }) => {
  const tally = newTally();
  await compareBatch(generators[name], tally, { first: 1, ...run });
  expect(tally.faults.slice(0, 3)).toEqual([]);
  expect(tally.policies).toBeGreaterThan(run.count * 0.4);
  expect(tally.notLoaded).toBe(0);
  expect(tally.allows).toBeGreaterThan(tally.requests / 20);
  expect(tally.refusals + tally.extraConflicts).toBeLessThan(2 * tally.requests * run.unanswered);
});

test.each([
  { name: "wasm-language", count: 250, fewest: 90 },
  { name: "wasm-structure", count: 180, fewest: 35 },
] as const)("Wasm gives what OPA gives on the rules that it may answer: $name", { timeout: 180_000 }, async (run) => {
  const tally = newTally();
  await compareBatch(generators[run.name], tally, { first: 1, count: run.count, rounds: 2 });
  expect(tally.faults.slice(0, 3)).toEqual([]);
  expect(tally.onWasm).toBeGreaterThan(run.fewest);
  expect(tally.allows).toBeGreaterThan(tally.requests / 20);
});

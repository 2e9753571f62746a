import { expect, test } from "vitest";
import { KeptWork } from "../../src/evaluator/kept/kept-work.ts";
import { Dice } from "../law/generators/dice.ts";
import { scratchFolder } from "../support/processes.ts";
import { callsOf, outcomeOf, programOf, scale, seed } from "./compare.ts";
import { flowData, flowInputs, flowPolicies } from "./flows.ts";

const req = { method: "GET", path: "ab", query: { x: "a", name: "a" } };

test("a key holds all that can be seen of a value, whatever it passes through", { timeout: 600_000 }, async () => {
  const dice = new Dice(seed);
  const policies = flowPolicies(dice, scale);
  const program = await programOf(scratchFolder(Object.fromEntries(policies.map((text, at) => [`p${at}.rego`, text]))));
  let [firstSights, shared] = [0, 0];
  for (const [at, policy] of policies.entries()) {
    const entrypoint = JSON.stringify([`p${at}`, "allow"]);
    const [kept, plain] = [true, false].map((isOn) => new KeptWork(program, flowData, isOn));
    const partial = (work, input) => work.decidePartially(entrypoint, { input, unknowns: ["req"] });
    const token = (work, input) => work.decideForToken(entrypoint, { input, unknowns: [], secretData: [] });
    const full = (work, input) => work.evaluate(entrypoint, { req, ...input }, 0);
    const ask = policy.includes("numbers.range") && dice.chance(30) ? full : dice.chance(25) ? token : partial;
    for (const [turn, input] of flowInputs(dice).entries()) {
      const expected = outcomeOf(() => ask(plain, input));
      const check = () => {
        const outcome = outcomeOf(() => ask(kept, input));
        if (outcome !== expected) expect(outcome, `${ask.name} ${JSON.stringify(input)}\n${policy}`).toBe(expected);
      };
      const evaluations = callsOf(program, "residualize", check);
      if (ask !== full) [firstSights, shared] = [firstSights + 1, shared + Number(evaluations === 0)];
      // Work is kept from its second use.
      if (turn >= 7) check();
    }
  }
  expect(shared).toBeGreaterThan(firstSights / 10);
});

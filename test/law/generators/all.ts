import type { Dice } from "./dice.ts";
import { data, generateInput, generatePolicy, unknownChoices } from "./language.ts";
import { generateBodiesInput, generateBodiesPolicy } from "./many-bodies.ts";
import { generateIndexInput, generateIndexPolicy, indexData } from "./rule-index.ts";
import { generateStructure, generateStructureInput, themes } from "./structure.ts";

export interface Generator {
  /** Modules with the rule `p/result`, and their data. Faults are counted by `theme`. */
  policy(dice: Dice, seed: number, forToken: boolean): { modules: Record<string, string>; data: object; theme: string };
  input(dice: Dice, forToken: boolean): object;
  unknowns: string[][];
  tokenUnknowns: string[][];
  /** Only the policies whose full decisions come from Wasm are compared. */
  needsWasm?: boolean;
}

const plain = {
  language: {
    policy: (dice, _, forToken) => ({ modules: { "p.rego": generatePolicy(dice, forToken) }, data, theme: "language" }),
    input: generateInput,
    unknowns: unknownChoices,
    tokenUnknowns: [["req"], ["req"], ["req.path", "req.query"]],
  },
  index: {
    policy: (dice) => ({ modules: { "p.rego": generateIndexPolicy(dice) }, data: indexData, theme: "rule index" }),
    input: generateIndexInput,
    unknowns: [["input"], ["s", "p"]],
    tokenUnknowns: [],
  },
  bodies: {
    policy: (dice) => ({ modules: { "p.rego": generateBodiesPolicy(dice) }, data: {}, theme: "many bodies" }),
    input: generateBodiesInput,
    unknowns: [["input"], ["s"], ["t"], ["p", "o.s"], ["o"]],
    tokenUnknowns: [],
  },
  structure: {
    policy(dice, seed) {
      const theme = themes[seed % themes.length];
      return { ...generateStructure(dice, theme), theme };
    },
    input: generateStructureInput,
    unknowns: [["input"], ["x"], ["x", "on"], ["y", "l", "o"]],
    tokenUnknowns: [["x"], ["x", "y", "on", "l"]],
  },
} satisfies Record<string, Generator>;

/** Wasm is not used at all on data with a key that spells a number. */
export function withoutNumberKeys(data: object) {
  return JSON.parse(JSON.stringify(data).replace(/"(\d+)":/g, '"key$1":'));
}

/**
 * Leans towards what Wasm may answer, by drawing again while a policy has one of the commonest constructs that it may
 * not. The rest get through, so that a construct which the list lets by in error is met.
 */
function forWasm(generator: Generator): Generator {
  return {
    ...generator,
    tokenUnknowns: [],
    needsWasm: true,
    policy(dice, seed) {
      for (let draws = 1; ; draws++) {
        const made = generator.policy(dice, seed, false);
        const isUnlisted = / with |walk\(|1\.0|\[[^[\]]* \||keywords\.not/.test(made.modules["p.rego"]);
        if (!isUnlisted || draws === 20) return { ...made, data: withoutNumberKeys(made.data) };
      }
    },
  };
}

export const generators = {
  ...plain,
  "wasm-language": forWasm(plain.language),
  "wasm-structure": forWasm(plain.structure),
  "wasm-index": forWasm(plain.index),
};

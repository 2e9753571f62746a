import { expect, test } from "vitest";
import { Budget } from "../../src/rego/budget.ts";
import { regexBuiltins } from "../../src/rego/builtins/regex.ts";
import { compileRegex } from "../../src/rego/builtins/regex-compile.ts";
import { cannotMatch } from "../../src/rego/builtins/regex-outline.ts";
import { Dice } from "../law/generators/dice.ts";

const usual = [..."aabbAk./^$|*?+", "ab", "\\.", "(a|b)", "(?:ab)", "(a(b|k/))", "[a-z]", "[^a-]", "\\w", "{2}", "\\b"];
const odd = String.raw`( ) [ ] { } - \ {0} {0,1} {2,1} {1001} {01} {,2} [(] [|] [] [^] [z-a] [+-a] [\w-] [--] \( \Q \E
  (?i) (?s: (?<1> (?P<> [[:alpha:]] [[:alpah:]] [b-a] [a-b-c] [\d-z] [é-a] [\]] \z \p{Lu} 😀 K (a{999}) \_ \1 \pL é`.split(
  /\s+/,
);
const texts = [
  "",
  "a",
  "b",
  "A",
  "ab",
  "AB",
  "ba",
  "aa",
  "a.",
  "a.b",
  "/",
  "(",
  "b/a",
  "ak/",
  "abab",
  "\u212a",
  "a{",
  "-",
];

test("a pattern is ruled out only if it is well formed and does not match", () => {
  const dice = new Dice(Number(process.env.BUILTIN_SEED ?? 1));
  const wrong = [];
  let ruledOut = 0;
  for (let turn = 0; turn < Number(process.env.BUILTIN_CALLS ?? 4000); turn++) {
    const parts = dice.times(1, 6, () => dice.pick(dice.chance(80) ? usual : odd));
    const pattern = dice.pick(["", "", "^", "(?i)", "(?P<n>a)"]) + parts.join("");
    // Two groups of one name are refused.
    if (pattern.split("(?<1>").length > 2) continue;
    const budget = new Budget(1e9);
    for (const text of texts.filter((one) => cannotMatch(budget, pattern, one))) {
      ruledOut++;
      if (compileRegex(budget, pattern)?.program.test(text) !== false) wrong.push([pattern, text]);
    }
  }
  expect(wrong).toEqual([]);
  expect(ruledOut).toBeGreaterThan(10_000);
});

test.each([
  "^schema_7\\.[a-z]+_.*$",
  "(?i)^(?:schema|db)_7\\.\\w{1,64}$",
  "^(?:schema_7\\..*)$",
  ".*_7\\.sales.*",
  "^(?P<name>schéma_7)\\.[[:alpha:]][a-d]\\pL*\\z",
  "^arn:aws:s3:::bucket-7/.*$",
])("%s is not compiled for a text that lacks its plain parts", (pattern) => {
  const text = "schema_8.sales_2024";
  expect(regexBuiltins["regex.match"](new Budget(100), pattern, text)).toBe(false);
  expect(regexBuiltins["regex.find_n"](new Budget(100), pattern, text, -1)).toEqual([]);
  expect(regexBuiltins["regex.replace"](new Budget(100), text, pattern, "$1")).toBe(text);
});

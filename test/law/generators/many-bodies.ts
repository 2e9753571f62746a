import type { Dice } from "./dice.ts";

// Rules with enough bodies for Proviso's own index, most of which test the same few fields in the same few ways.

const texts = ["", "a", "b", "ab", "a/b", "a/c/b", "b/b", "a.b", "/a", "é/b"];
const scalars = [...texts, 0, 1, 1.5, true, false, null];
const globs = ["a/*", "*/b", "a/*/b", "a/**", "**/b", "a*", "?/b", "{a,b}/b", "[ab]/b", "a.b", "*.b", "a/b", "", "*"];

const helpers = [
  'ok if input.t != "b"',
  'level := 1 if input.s == "a" else := 2 if input.t',
  'pick(x) := 1 if x == "a"',
  'pick(x) := 2 if x in ["b", "ab"]',
];

export function generateBodiesInput(dice: Dice) {
  const scalar = () => dice.pick(dice.chance(70) ? texts : scalars);
  const list = () => dice.times(0, 3, () => (dice.chance(70) ? dice.pick(["a", "b"]) : scalar()));
  const any = (usual: () => unknown) =>
    dice.chance(80) ? usual() : dice.either<unknown>(scalar, list, () => ({ ...list() }));
  const input = { s: any(scalar), t: any(scalar), p: any(list) };
  const present = Object.entries(input).filter(() => dice.chance(90));
  return { ...Object.fromEntries(present), o: { s: any(scalar), p: any(list) } };
}

export function generateBodiesPolicy(dice: Dice) {
  const isFunction = dice.chance(25);
  const text = () => JSON.stringify(dice.pick(texts));
  const scalar = () =>
    dice.either(
      text,
      text,
      () => JSON.stringify(dice.pick(scalars)),
      () => '"a"',
      () => "1.0",
    );
  const one = dice.pick(isFunction ? ["x", "y[0]"] : ["input.s", "input.o.s", "input.p[1]"]);
  const many = dice.pick(isFunction ? ["y"] : ["input.p", "input.o.p"]);
  const delimiters = dice.pick(['["/"]', '["/"]', "[]", "null", '["/", "."]']);
  const tests = [
    () => `${one} == ${scalar()}`,
    () => `${scalar()} = input.t`,
    () => `${one} in ${dice.pick([`{${scalar()}, ${scalar()}}`, `[${scalar()}, ["a"]]`, `{"k": ${scalar()}}`])}`,
    () => `${scalar()} in ${many}`,
    () => `${many}[_] == ${scalar()}`,
    () => `${many} == [${dice.times(0, 2, () => dice.pick(['"a"', '"b"', "1"]))}]`,
    () => `${many} = [${scalar()}, _]`,
    () => `${dice.pick(["startswith", "endswith"])}(${one}, ${text()})${dice.pick(["", "", " == true", " == false"])}`,
    () => `strings.any_${dice.pick(["prefix", "suffix"])}_match(${dice.pick([one, many])}, [${text()}, ${text()}])`,
    () => `glob.match(${JSON.stringify(dice.pick(globs))}, ${delimiters}, ${one})`,
  ];
  const favourites = dice.times(1, 3, () => dice.pick(tests));
  const test = () => dice.pick(dice.chance(90) ? favourites : tests)();
  const other = () =>
    dice.either(
      () => `not ${dice.pick(tests.slice(0, 4))()}`,
      () => `count([1 | ${test()}]) < 2`,
      () =>
        dice.pick([
          "ok",
          "level == 1",
          "not level",
          "pick(input.t)",
          "input.p[_] != 0",
          "input.t != 1",
          "not input.absent",
        ]),
    );
  const body = () => `{\n\t${dice.times(1, 3, () => (dice.chance(75) ? test() : other())).join("\n\t")}\n}`;
  const head = isFunction ? () => "f(x, y)" : dice.pick([() => "result", (at: number) => `result contains ${at}`]);
  const call = `result if f(input.s, ${dice.pick(["input.p", "{item | some item in input.p}"])})`;
  const rules = dice.times(5, 14, (at) => `${head(at)} if ${body()}`);
  return ["package p", ...helpers, ...rules, ...(isFunction ? [call] : [])].join("\n\n");
}

import { compile } from "../../src/policy/compiler/compile.ts";
import { rulesOfTree } from "../../src/policy/rules.ts";
import { readPath } from "../../src/policy/source/folder.ts";

export const scale = Number(process.env.KEPT_SCALE ?? 1);
export const seed = Number(process.env.KEPT_SEED ?? 1);

export const programOf = async (folder: string) =>
  rulesOfTree((await compile(await readPath(folder), {})).tree).program;

/** As text, so that the order of every list counts. */
export function outcomeOf(decide: () => unknown) {
  try {
    return JSON.stringify([decide()], (key, value) => (key === "decisionId" || key === "revision" ? undefined : value));
  } catch (error) {
    if (error.code === undefined) throw error;
    return `${error.code}: ${error.message}`;
  }
}

/** Counts the calls of a method while `work` runs. */
export function callsOf(object, method: string, work: () => void) {
  const original = object[method];
  let calls = 0;
  object[method] = (...args) => {
    calls++;
    return original(...args);
  };
  try {
    work();
  } finally {
    object[method] = original;
  }
  return calls;
}

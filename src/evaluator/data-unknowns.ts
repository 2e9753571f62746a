import { ProvisoError } from "../errors.ts";
import { type KeyPath, overlaps, parsePath, withRoot } from "../rego/key-path.ts";
import { pathText } from "../residual/text.ts";

/** `data.notes` names a part of `data`. A field of `input` of that name is `input.data.notes`. */
export function isUnderData(unknown: string): boolean {
  return withRoot(unknown, "data") === unknown;
}

export function dataUnknowns(unknowns: readonly string[]): KeyPath[] {
  return unknowns.filter(isUnderData).map((text) => parsePath(text, "data"));
}

/** @throws `invalid_request` for an unknown part of `data` that holds a rule, or lies inside one. */
export function refuseUnknownRules(unknowns: readonly string[], rules: readonly { readonly path: KeyPath }[]): void {
  for (const unknown of dataUnknowns(unknowns)) {
    const rule = rules.find(({ path }) => overlaps(path, unknown));
    if (rule === undefined) continue;
    const message = `${pathText(unknown, "data")} cannot be unknown, since the rule ${pathText(rule.path, "data")} is there`;
    throw new ProvisoError("invalid_request", message, { help: "only stored data can be unknown" });
  }
}

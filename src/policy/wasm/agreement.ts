import { type Document, documentAt, documentsOf, rulesUnder } from "../../evaluator/tree/documents.ts";
import type { Rule, Tree } from "../../evaluator/tree/tree.ts";
import { branchesOf, positionOf } from "../../evaluator/tree/walk.ts";
import { allBuiltins } from "../../rego/builtins/all.ts";
import { outsideBuiltins } from "../../rego/builtins/outside.ts";
import { agreeingBuiltins, replacedBuiltins } from "./builtins.ts";
import { readConstructs } from "./constructs.ts";

/** Wasm tries every body of a rule. Past this many, the evaluator's index wins. */
const maxBodies = 50;

/**
 * Wasm comes from OPA's planner, which differs from OPA's evaluator. So it answers a rule only if every construct that
 * the rule reaches is on the list in `constructs.ts`, which the tests in `test/law/` hold against OPA.
 * @param hosted The built-ins that the module asks its host for. Before the build, any that Proviso has may be.
 * @returns For the path of a rule under `data`, why it must not run on Wasm; undefined where it may.
 */
export function wasmFaults(tree: Tree, hosted?: ReadonlySet<string>): (path: readonly string[]) => string | undefined {
  const root = documentsOf(tree);
  const listed = new Set([...agreeingBuiltins, ...replacedBuiltins.values()]);
  const hasBuiltin = (name: string): boolean =>
    listed.has(name) || (Object.hasOwn(allBuiltins, name) && !evaluatorOnly.has(name) && (hosted?.has(name) ?? true));
  const faults = new Map<Document, string | undefined>();

  function ownFault(document: Document, reached: Set<Document>): string | undefined {
    const [first] = rulesUnder(document);
    if (first === undefined) return "it has no rules";
    const at = positionOf(first.source);
    if (document.rules.length === 0 || !document.keys.every((key) => typeof key === "string")) {
      return `${at}: a head with a key that is not text is not known to agree with OPA on Wasm`;
    }
    const bodies = document.rules.flatMap(branchesOf);
    if (bodies.length > maxBodies) {
      return `${at}: ${document.keys.join("/")} has ${bodies.length} bodies, and Wasm has no rule index`;
    }
    const odd = document.rules.find((rule) => !hasListedHead(document, rule));
    if (odd) return `${positionOf(odd.source)}: this head with a variable key is not known to agree with OPA on Wasm`;
    for (const rule of bodies) {
      const fault = readConstructs(rule, { root, hasBuiltin, reached });
      if (fault !== undefined) return fault;
    }
    return undefined;
  }

  /** Rules cannot be recursive, but a chain of them can be longer than the stack is deep. */
  function faultOf(start: Document): string | undefined {
    const waiting: { document: Document; reached?: Document[] }[] = [{ document: start }];
    for (let top = waiting.at(-1); top !== undefined; top = waiting.at(-1)) {
      if (top.reached === undefined && !faults.has(top.document)) {
        const reached = new Set<Document>();
        faults.set(top.document, ownFault(top.document, reached));
        top.reached = [...reached];
        for (const document of reached) waiting.push({ document });
        continue;
      }
      const inherited = top.reached?.map((document) => faults.get(document)).find((fault) => fault !== undefined);
      faults.set(top.document, faults.get(top.document) ?? inherited);
      waiting.pop();
    }
    return faults.get(start);
  }

  return (path) => {
    const document = documentAt(root, path);
    const isNameable = path.every((segment) => /^[A-Za-z_][\w.-]*$/.test(segment));
    return document && isNameable ? faultOf(document) : "its path cannot be named as a Wasm entrypoint";
  };
}

/** These need what only the evaluator is given. OPA leaves `print` out of the module, and with it any conflict. */
const evaluatorOnly: ReadonlySet<string> = new Set([...Object.keys(outsideBuiltins), "internal.print"]);

/** A head is all constant, as in `p.a` and `p contains x`, or else every head of the rule is `p[k] := v`. */
function hasListedHead({ keys, rules }: Document, rule: Rule): boolean {
  if (rule.path.length !== rules[0]?.path.length) return false;
  if (rule.path.length === keys.length) return true;
  const isPlainKey = rule.path.length === keys.length + 1 && rule.path.at(-1)?.kind === "var";
  return isPlainKey && !rule.isMember && !rule.isDefault && rule.otherwise.length === 0;
}

import { constantPrefix } from "../evaluator/tree/documents.ts";
import type { Expression, Rule, Term, Tree } from "../evaluator/tree/tree.ts";
import { expressionsIn, headOf, operandsOf, rulesOf, termsIn } from "../evaluator/tree/walk.ts";
import { isJsonObject, type Json, type JsonObject } from "../rego/json.ts";
import { type KeyPath, overlaps } from "../rego/key-path.ts";

/** A path into the input. Null stands for any item of an array. */
type Place = readonly (string | null)[];

type Guess = readonly [place: Place, value: Json];

const placeholder = "example";
const maxDepth = 16;

/**
 * Gives an input with the fields that a rule reads, itself or through others. A field that is compared with a constant
 * has that value: `"admin" in input.user.roles` gives `{"user": {"roles": ["admin"]}}`.
 */
export function inputSketcher(tree: Tree): (rule: KeyPath) => Json {
  const definitions = rulesOf(tree).map((rule) => ({
    path: constantPrefix(rule.path).map(String),
    uses: usesOf(rule),
    guesses: guessesOf(rule),
  }));
  return (rule) => {
    const paths = new Map([[JSON.stringify(rule), rule]]);
    const reached = new Set<(typeof definitions)[number]>();
    for (const path of paths.values()) {
      for (const definition of definitions) {
        if (!overlaps(path, definition.path)) continue;
        reached.add(definition);
        for (const used of definition.uses) paths.set(JSON.stringify(used), used);
      }
    }
    const guesses = [...reached].flatMap((definition) => definition.guesses).filter(([place]) => isGiven(place));
    return guesses.reduce<Json>((input, [place, value]) => withGuess(input, place, value), {});
  };
}

/** The service sets `input.token`, and a tile gives most of `input.req`. */
function isGiven([first, second, ...rest]: Place): boolean {
  if (first === "req") return second === "ip" || (second === "headers" && typeof rest[0] === "string");
  return typeof first === "string" && first !== "token" && rest.length < maxDepth;
}

/** The paths under `data` that a rule reads or calls. */
function usesOf(rule: Rule): KeyPath[] {
  const expressions = expressionsIn(rule.body);
  const terms = termsIn([...headOf(rule), ...expressions.flatMap(operandsOf)]);
  return [
    ...terms.flatMap((term) =>
      term.kind === "ref" && term.head === "data" ? [constantPrefix(term.path).map(String)] : [],
    ),
    ...expressions.flatMap((one) => (one.kind === "call" && one.callee.kind === "function" ? [one.callee.path] : [])),
  ];
}

function guessesOf(rule: Rule): Guess[] {
  const aliases = new Map<string, Place>([["input", []]]);
  const guesses: Guess[] = [];

  function placeOf(term: Term | undefined): Place | undefined {
    if (term?.kind === "var") return aliases.get(term.name);
    const base = term?.kind === "ref" ? aliases.get(term.head) : undefined;
    if (term?.kind !== "ref" || base === undefined) return undefined;
    return [...base, ...term.path.map((key) => (key.kind === "scalar" ? String(key.value) : null))];
  }

  function guess(term: Term | undefined, value: Json | undefined): void {
    const place = placeOf(term);
    if (place !== undefined && value !== undefined) guesses.push([place, value]);
  }

  function equate(one: Term | undefined, other: Term | undefined): void {
    const place = placeOf(other);
    if (one?.kind === "var" && place !== undefined && !aliases.has(one.name)) aliases.set(one.name, place);
    guess(one, constantOf(other));
  }

  function compare(name: string, [left, right]: readonly Term[]): void {
    const [first, second] = [constantOf(left), constantOf(right)];
    if (name === "internal.member_2") {
      guess(right, [first ?? placeholder]);
      guess(left, Array.isArray(second) ? second[0] : undefined);
    } else if (["equal", "gte", "lte", "startswith", "endswith", "contains"].includes(name)) {
      guess(left, second);
      guess(right, first);
    } else if (name === "gt" || name === "lt") {
      const step = name === "gt" ? 1 : -1;
      guess(left, typeof second === "number" ? second + step : undefined);
      guess(right, typeof first === "number" ? first - step : undefined);
    } else if (name === "net.cidr_contains")
      guess(right, typeof first === "string" ? first.split("/")[0] : "192.0.2.1");
  }

  const expressions = expressionsIn(rule.body);
  const negated = new Set<Expression>(
    expressions.flatMap((one) => (one.kind === "not" ? expressionsIn(one.body) : [])),
  );
  for (const expression of expressions) {
    if (expression.kind === "term") guess(expression.term, !negated.has(expression));
    else if (negated.has(expression)) continue;
    else if (expression.kind === "unify") {
      equate(expression.left, expression.right);
      equate(expression.right, expression.left);
    } else if (expression.kind === "call" && expression.callee.kind === "builtin") {
      compare(expression.callee.name, expression.args);
    } else if (expression.kind === "every" && expression.value.kind === "var") {
      const domain = placeOf(expression.domain);
      if (domain !== undefined) aliases.set(expression.value.name, [...domain, null]);
    }
  }
  for (const term of termsIn([...headOf(rule), ...expressions.flatMap(operandsOf)])) guess(term, placeholder);
  return guesses;
}

function constantOf(term: Term | undefined): Json | undefined {
  if (term?.kind === "scalar") return term.value;
  if (term?.kind === "number") return Number.isFinite(Number(term.text)) ? Number(term.text) : undefined;
  if (term?.kind !== "array" && term?.kind !== "set") return undefined;
  return term.items.map(constantOf).filter((item) => item !== undefined);
}

/** The first guess at a place stands, unless it is only the placeholder. */
function withGuess(known: Json | undefined, [key, ...rest]: Place, value: Json): Json {
  const isOpen = known === undefined || known === placeholder;
  if (key === undefined) return isOpen ? value : known;
  if (key === null) {
    if (isOpen) return [withGuess(undefined, rest, value)];
    return Array.isArray(known) ? [withGuess(known[0], rest, value), ...known.slice(1)] : known;
  }
  const fields: JsonObject = isJsonObject(known) ? known : {};
  return { ...fields, [key]: withGuess(Object.hasOwn(fields, key) ? fields[key] : undefined, rest, value) };
}

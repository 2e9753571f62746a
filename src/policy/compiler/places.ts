import type { Source } from "../../evaluator/tree/tree.ts";
import { isJsonObject, type Json, type JsonObject } from "../../rego/json.ts";
import type { BuildDirectory } from "./build-directory.ts";
import { codeOf, withLeadingZeros } from "./code.ts";
import type { CompiledModule, Places } from "./read-tree.ts";

// The compiled tree has no lines. OPA's parser gives them, so each parsed rule and expression is matched with what it
// became. Only messages depend on this, never an answer.

/** The rules of one file as parsed. Their rows count from `firstRow`. */
interface Parsed {
  readonly rules: readonly JsonObject[];
  readonly firstRow: number;
}

type Place = Omit<Source, "file">;
type File = readonly [path: string, text: string];

const maxTextLength = 200;
/** What the parser writes is some 70 times as long. A longer file goes without lines. */
const maxParsedLength = 2_000_000;
/** It takes cubic time to write a chain of `else`: 5 s for 200. A file with a longer one goes without lines too. */
const maxParsedChain = 80;

/** Takes a rule to start at each word that starts a line, as `opa fmt` leaves it. */
function isCostlyToParse(text: string): boolean {
  const isLongChain = (rule: string): boolean => rule.split(/\belse\b/).length > maxParsedChain + 1;
  return text.length > maxParsedLength || text.split(/^(?!else\b)(?=\w)/m).some(isLongChain);
}

/** The parser takes one file, so the files are joined. Where it refuses them together, each half is tried. */
export async function parseModules(directory: BuildDirectory, files: readonly File[]): Promise<Map<string, Parsed>> {
  const imports = new Set<string>();
  const texts = files.map(([, text]) => (files.length === 1 ? text : withoutHeader(text, imports)));
  const header = files.length === 1 ? [] : [`package joined ${[...imports].join(" ")}`];
  const joined = [...header, ...texts].join("\n");
  const module = isCostlyToParse(joined) ? undefined : await directory.parse(withLeadingZeros(joined));
  if (module === undefined) {
    if (files.length === 1) return new Map();
    const half = files.length >> 1;
    return new Map([
      ...(await parseModules(directory, files.slice(0, half))),
      ...(await parseModules(directory, files.slice(half))),
    ]);
  }
  const rules = objects(isJsonObject(module) ? module.rules : undefined);
  let nextRow = header.length + 1;
  return new Map(
    files.map(([path, text]) => {
      const firstRow = nextRow;
      nextRow += text.split("\n").length;
      const later = rules.findIndex((rule) => rowOf(rule) >= nextRow);
      return [path, { rules: rules.splice(0, later < 0 ? rules.length : later), firstRow }];
    }),
  );
}

/** Empties the lines of `package`, `import` and comments, and adds to `imports` those that bring keywords. */
function withoutHeader(text: string, imports: Set<string>): string {
  const code = codeOf(text).split("\n");
  return text
    .split("\n")
    .map((line, at) => {
      const keywords = /^\s*(import\s+)(future\.keywords[\w.]*|rego\.v1)/.exec(code[at] ?? "")?.[2];
      if (keywords) imports.add(`import ${keywords === "rego.v1" ? "future.keywords" : keywords}`);
      return /^\s*(?:package|import)\s/.test(code[at] ?? "") || /^\s*#[^`]*$/.test(line) ? "" : line;
    })
    .join("\n");
}

export function placesOf(modules: readonly CompiledModule[], parsedFiles: ReadonlyMap<string, Parsed>): Places {
  const places = new Map<Json, Place>();
  for (const { id, ast } of modules) {
    const parsed = parsedFiles.get(id);
    const rules = objects(isJsonObject(ast) ? ast.rules : undefined);
    if (parsed?.rules.length !== rules.length) continue;
    const placeOf = (node: Json | undefined): Place => ({
      line: rowOf(node) - parsed.firstRow + 1,
      text: textOf(node),
    });

    const matchBody = (compiled: Json | undefined, written: Json | undefined): void => {
      const candidates = objects(written).filter((one) => !isDeclaration(one));
      for (const [group, match] of pairUp(groupsOf(objects(compiled)), candidates)) {
        for (const expression of group) places.set(expression, placeOf(match));
        matchInner(group, match);
      }
    };
    const matchInner = (compiled: Json, written: Json | undefined): void => {
      const [ours, theirs] = [bodiesIn(compiled), bodiesIn(written)];
      if (ours.length === theirs.length) for (const [at, body] of ours.entries()) matchBody(body, theirs[at]);
    };
    const matchRule = (compiled: Json | undefined, written: Json | undefined): void => {
      if (!isJsonObject(compiled) || !isJsonObject(written)) return;
      places.set(compiled, { ...placeOf(written), text: textOf(written.head) });
      matchBody(compiled.body, written.body);
      // What a head computes is moved to the end of the body.
      const body = objects(compiled.body);
      matchInner(body.slice(body.findLastIndex((one) => !one.generated) + 1), written.head);
      matchRule(compiled.else, written.else);
    };

    for (const [at, rule] of rules.entries()) matchRule(rule, parsed.rules[at]);
  }
  return places;
}

/** Each written expression, after those that the compiler took out of it. */
function groupsOf(body: readonly JsonObject[]): JsonObject[][] {
  const groups: JsonObject[][] = [[]];
  for (const expression of body) {
    groups.at(-1)?.push(expression);
    if (!expression.generated) groups.push([]);
  }
  return groups.slice(0, -1);
}

/** The compiler may reorder a body, so a match must have all that was written: the same constants, and the same calls. */
function pairUp(groups: readonly JsonObject[][], written: readonly JsonObject[]): [JsonObject[], JsonObject][] {
  const left = written.map((expression) => ({ expression, marks: [...marksOf(expression)] }));
  return groups.flatMap((group): [JsonObject[], JsonObject][] => {
    const marks = marksOf(group);
    const fitting = left.filter((one) => one.marks.every((mark) => marks.has(mark)));
    const best = fitting.reduce(
      (one, other) => (one && one.marks.length >= other.marks.length ? one : other),
      fitting[0],
    );
    if (best === undefined) return [];
    left.splice(left.indexOf(best), 1);
    return [[group, best.expression]];
  });
}

/** What compiling renames: `some x in`, `print`, and the operators that become unification. */
const rewritten = new Set([
  "internal",
  "member_2",
  "member_3",
  "eq",
  "equal",
  "assign",
  "rego",
  "metadata",
  "rule",
  "chain",
]);

function marksOf(node: Json | undefined, marks = new Set<string>()): Set<string> {
  if (Array.isArray(node)) for (const item of node) marksOf(item, marks);
  if (!isJsonObject(node)) return marks;
  const { type, value } = node;
  const isMark = type === "string" || (type === "var" && comparisons.has(String(value)));
  if (isMark && !rewritten.has(String(value))) marks.add(String(value));
  if (type === "number") marks.add(String(Number(String(value))));
  for (const name in node) if (name !== "location") marksOf(node[name], marks);
  return marks;
}

const comparisons = new Set(["neq", "lt", "lte", "gt", "gte", "startswith", "endswith", "count"]);

/** The bodies directly inside a node: of comprehensions, `every`, `not`, `and` and `or`. */
function bodiesIn(node: Json | undefined, bodies: Json[] = []): Json[] {
  if (Array.isArray(node)) for (const item of node) bodiesIn(item, bodies);
  if (!isJsonObject(node)) return bodies;
  for (const name in node) {
    if (name === "body" || name === "lhs" || name === "rhs") bodies.push(node[name] ?? null);
    else if (name !== "location") bodiesIn(node[name], bodies);
  }
  return bodies;
}

/** `some x`, which compiles to nothing. */
function isDeclaration({ terms }: JsonObject): boolean {
  return isJsonObject(terms) && objects(terms.symbols)[0]?.type === "var";
}

function objects(json: Json | undefined): JsonObject[] {
  return Array.isArray(json) ? json.filter(isJsonObject) : [];
}

function locationOf(node: Json | undefined): Partial<JsonObject> {
  return isJsonObject(node) && isJsonObject(node.location) ? node.location : {};
}

function rowOf(node: Json | undefined): number {
  return Number(locationOf(node).row ?? 0);
}

function textOf(node: Json | undefined): string {
  const text = Buffer.from(String(locationOf(node).text ?? ""), "base64").toString();
  return text.length > maxTextLength ? `${text.slice(0, maxTextLength).toWellFormed()}…` : text;
}

import { entriesOf, isArray, RegoSet } from "../../../rego/value.ts";
import { type Document, scalarOf, spellingOf } from "../../tree/documents.ts";
import type { Body, Expression, ExpressionOf, Rule, Source, Term, TermOf } from "../../tree/tree.ts";
import { blocksOf, expressionsIn, partsOf, variablesIn } from "../../tree/walk.ts";
import { constantTerm } from "../values.ts";

/** A reference of constant keys into `input`, stored data or, for a head such as `#0`, a function's argument. */
export type Field = TermOf<"ref">;

/** What the index demands of a field. */
export interface Entry {
  readonly field: Field;
  readonly test: "equal" | "member" | "among" | "builtin";
  /** For `equal`, a variable demands only that the field is there, and from then on stands for it. */
  readonly value: Term;
  /** The expression that it was read from. */
  readonly expression: Expression;
  /** Whether the variable in `value` is wrongly taken for the field. */
  readonly misleads: boolean;
  /** Whether it was read through such a variable, so that the body can hold without it. */
  readonly isMistaken: boolean;
  /** Whether a key was followed from such a variable, as in `x[0]`. */
  readonly isPart?: boolean | undefined;
}

/** A bare `data.a.b[key]`, which the index looks up without the store's conversion of keys. */
export interface Membership {
  readonly collection: Field;
  readonly key: Field;
  readonly isMistaken: boolean;
  readonly source: Source;
}

type Resolved = Pick<Entry, "field" | "isMistaken" | "isPart">;

const affixTests = ["startswith", "endswith", "strings.any_prefix_match", "strings.any_suffix_match"];
const anyValue: Term = { kind: "var", name: "#any" };

export const argumentName = (at: number): string => `#argument${at}`;

export function builtinOf(expression: Expression): string | undefined {
  return expression.kind === "call" && expression.callee.kind === "builtin" ? expression.callee.name : undefined;
}

export function fieldId({ head, path }: Field): string {
  return JSON.stringify([head, path]);
}

export function isPresence({ test, value }: Entry): boolean {
  return test === "equal" && value.kind === "var";
}

/** One body as OPA's rule index reads it: `refindices` in its `v1/ast/index.go`. */
export class IndexReading {
  readonly entries: Entry[] = [];
  readonly memberships: Membership[] = [];
  /** For each `or`, its two operands. */
  readonly alternatives: (readonly IndexReading[])[] = [];
  readonly #root: Document;
  readonly #rule: Rule;
  readonly #outer: readonly Entry[];
  readonly #constants: Map<string, Term>;

  constructor(root: Document, rule: Rule, body: Body = rule.body, outer?: IndexReading) {
    this.#root = root;
    this.#rule = rule;
    this.#outer = outer ? [...outer.entries, ...outer.#outer] : [];
    this.#constants = new Map(outer ? outer.#constants : []);
    // `bodySkipsIndexing`: a print counts unless it is in a comprehension that stands in the body itself.
    const searched = body.flatMap((one) => (blocksOf(one).length > 0 ? expressionsIn([one]) : [one]));
    if (searched.some((expression) => builtinOf(expression) === "internal.print")) return;
    for (const expression of body) if (!expression.with) this.#update(expression);
  }

  #update(expression: Expression): void {
    if (expression.kind === "and" || expression.kind === "or") {
      const operands = blocksOf(expression).map((body) => new IndexReading(this.#root, this.#rule, body, this));
      if (expression.kind === "or") this.alternatives.push(operands);
      for (const operand of expression.kind === "and" ? operands : []) {
        for (const entry of operand.entries) this.#insert(isPresence(entry) ? { ...entry, value: anyValue } : entry);
        this.alternatives.push(...operand.alternatives);
      }
    } else if (expression.kind === "term") {
      const term = this.#plug(expression.term);
      if (term.kind === "ref" && !this.#collectionKey(term, expression.source)) this.#equal(expression, term, anyValue);
    } else if (expression.kind === "unify") this.#unify(expression, expression.left, expression.right);
    else if (expression.kind === "call" && !expression.output) this.#call(expression);
  }

  #unify(expression: Expression, leftTerm: Term, rightTerm: Term): void {
    const [left, right] = [this.#plug(leftTerm), this.#plug(rightTerm)];
    if (this.#element(expression, left, right) || this.#element(expression, right, left)) return;
    if (!this.#equal(expression, left, right)) this.#equal(expression, right, left);
  }

  #call(expression: ExpressionOf<"call">): void {
    const name = builtinOf(expression) ?? "";
    const [a, b, c] = expression.args;
    if (a === undefined || b === undefined) return;
    if (name === "equal") this.#unify(expression, a, b);
    else if (name === "internal.member_2") this.#member(expression, a, b);
    else if (affixTests.includes(name)) {
      const base = constantTerm(this.#constant(b));
      const isList = name.startsWith("strings.") && (isArray(base) || base instanceof RegoSet);
      const bases = isList ? entriesOf(base).map(([, item]) => item) : [base];
      const isText = bases.length > 0 && bases.every((one) => typeof one === "string");
      if (isText) this.#add(expression, this.#valid(this.#variable(a)), "builtin", this.#constant(b));
    } else if (name === "glob.match" && c && delimitersOf(expression) !== undefined) {
      this.#add(expression, this.#variable(c), "builtin", a);
    }
  }

  /** `plugRefs` */
  #plug(term: Term): Term {
    if (term.kind !== "ref") return term;
    return {
      ...term,
      path: term.path.map((key) => (scalarOf(this.#constant(key)) === undefined ? key : this.#constant(key))),
    };
  }

  #constant(term: Term): Term {
    return (term.kind === "var" && this.#constants.get(term.name)) || term;
  }

  /** `eqOperandsToRefAndValue` */
  #equal(expression: Expression, one: Term, other: Term): boolean {
    const isIndexable = (term: Term): boolean => term.kind === "var" || scalarOf(term) !== undefined;
    if (one.kind === "var" && constantTerm(this.#constant(other)) !== undefined) {
      this.#constants.set(one.name, this.#constant(other));
    }
    if (!(other.kind === "array" ? other.items.every(isIndexable) : isIndexable(other))) return false;
    if (one.kind !== "ref") return this.#add(expression, this.#variable(one), "equal", other);
    return this.#add(expression, this.#valid(this.#reference(one)), "equal", this.#constant(other));
  }

  /** `tryIndexWildcardRef`: `input.list[_] == "a"` */
  #element(expression: Expression, one: Term, other: Term): boolean {
    const last = one.kind === "ref" ? one.path.at(-1) : undefined;
    if (one.kind !== "ref" || last === undefined || constantTerm(last) !== undefined) return false;
    const collection = this.#valid(this.#reference({ ...one, path: one.path.slice(0, -1) }));
    return (
      scalarOf(this.#constant(other)) !== undefined &&
      this.#add(expression, collection, "member", this.#constant(other))
    );
  }

  /** `updateMember`. After `x in input.list`, unless `x` stands for a field, the index takes `x` for `input.list` itself. */
  #member(expression: Expression, item: Term, collection: Term): void {
    const resolved = this.#variable(item);
    if (resolved) {
      const term = this.#constant(collection);
      const members = term.kind === "object" ? term.entries.map(([, value]) => value) : partsOf(term);
      const isListed = term.kind !== "ref" && members.length > 0 && members.every((one) => one.kind !== "var");
      if (isListed) this.#add(expression, resolved, "among", term);
      return;
    }
    const [value, whole] = [this.#constant(item), this.#valid(this.#variable(collection))];
    if (scalarOf(value) !== undefined) this.#add(expression, whole, "member", value);
    else if (value.kind === "var" && whole)
      this.#insert({ ...whole, test: "equal", value, expression, misleads: true });
  }

  /** `updateCollectionKey` */
  #collectionKey({ head, path }: Field, source: Source): boolean {
    const collection: Field = { kind: "ref", head, path: path.slice(0, -1) };
    const key = path.length > 0 && head === "data" ? this.#variable(path.at(-1) ?? anyValue) : undefined;
    if (key === undefined || !this.#valid({ field: collection, isMistaken: false })) return false;
    this.memberships.push({ collection, key: key.field, isMistaken: key.isMistaken, source });
    return true;
  }

  /** `resolveVarToRef` */
  #variable(term: Term): Resolved | undefined {
    if (term.kind !== "var") return undefined;
    const isIt = (other: Term): boolean => other.kind === "var" && other.name === term.name;
    const entry = [...this.entries, ...this.#outer].find((one) => one.test === "equal" && isIt(one.value));
    if (entry) return { field: entry.field, isMistaken: entry.misleads, isPart: entry.isPart };
    const at = this.#rule.args.findIndex(isIt);
    return at < 0 ? undefined : { field: { kind: "ref", head: argumentName(at), path: [] }, isMistaken: false };
  }

  /** `resolveRefHead` */
  #reference(field: Field): Resolved | undefined {
    if (field.head === "input" || field.head === "data") return { field, isMistaken: false };
    const head = this.#variable({ kind: "var", name: field.head });
    return (
      head && { ...head, isPart: head.isMistaken, field: { ...head.field, path: [...head.field.path, ...field.path] } }
    );
  }

  /** `isValidIndexRef` */
  #valid(resolved: Resolved | undefined): Resolved | undefined {
    if (resolved === undefined || variablesIn([resolved.field]).length > 0) return undefined;
    let document = resolved.field.head === "data" ? this.#root : undefined;
    for (const key of resolved.field.path) {
      if (document && document.rules.length > 0) break;
      document = document?.children.get(spellingOf(constantTerm(key) ?? []));
    }
    return document ? undefined : resolved;
  }

  #add(expression: Expression, resolved: Resolved | undefined, test: Entry["test"], value: Term): boolean {
    if (resolved === undefined) return false;
    const { field, isMistaken, isPart } = resolved;
    this.#insert({ field, isMistaken, isPart, test, value, expression, misleads: isMistaken });
    return true;
  }

  /** A demand for a value takes the place of one for presence, and so the index forgets what that variable stood for. */
  #insert(entry: Entry): void {
    const isAffix = affixTests.includes(builtinOf(entry.expression) ?? "");
    const id = fieldId(entry.field);
    const at =
      isPresence(entry) || isAffix ? -1 : this.entries.findIndex((one) => isPresence(one) && fieldId(one.field) === id);
    if (at < 0) this.entries.push(entry);
    else this.entries[at] = entry;
  }
}

/** The delimiters of a `glob.match` that the index takes: one whose every segment is `*` or plain text. */
export function delimitersOf({ args: [pattern, list] }: ExpressionOf<"call">): string | undefined {
  const [text, delimiters] = [pattern && scalarOf(pattern), list && constantTerm(list)];
  if (typeof text !== "string" || !isArray(delimiters) || delimiters.some((one) => typeof one !== "string"))
    return undefined;
  const cuts = delimiters.length === 0 ? "." : delimiters.join("");
  return segmentsOf(text, cuts).every((segment) => segment === "*" || !/[*?[{]/.test(segment)) ? cuts : undefined;
}

/** A pattern's segments, with a space for each escaped character. */
export function segmentsOf(pattern: string, delimiters: string): string[] {
  const segments = [""];
  for (const [character] of pattern.matchAll(/\\.|./gsu)) {
    if (delimiters.includes(character)) segments.push("");
    else segments.push(`${segments.pop()}${character.startsWith("\\") ? " " : character}`);
  }
  return segments;
}

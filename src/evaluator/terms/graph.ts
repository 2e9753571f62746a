import { ProvisoError } from "../../errors.ts";
import type { BuiltinContext, Builtins } from "../../rego/builtins/builtin.ts";
import { type Entry, entriesOf, type TypeName, type Value } from "../../rego/value.ts";
import { isCondition, Node, type Op } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";

/** What a local holds: a known value, a term over the unknowns, or nothing. */
export type Held = Value | Node | undefined;

export const TRUE = fixed(1, new Node("const", [], true));
export const FALSE = fixed(2, new Node("const", [], false));
/** Undefined is a `case` with no alternatives. */
export const UNDEFINED = fixed(3, new Node("case", []));
export const INPUT = fixed(4, new Node("input", []));

function fixed(id: number, node: Node): Node {
  node.id = id;
  node.subjects = 1;
  node.reach = 1;
  return node;
}

/** Bounds the memory of one evaluation, at about 100 MB. */
const maxGraphNodes = 500_000;

const noArgs: readonly Node[] = [];

/** The nodes of one partial evaluation. They are interned, so that two equal nodes are the same object. */
export class Graph {
  readonly builtins: Builtins;
  /** A stage that may give up puts its own budget here for a while. */
  context: BuiltinContext;
  /** Whether built-ins that search known data are written out by key: more work, after which the data can be narrowed. */
  opensLookups = false;
  /** The calls that were given a key, such as an HMAC secret, and could not be made yet. */
  readonly keyedCalls = new Set<Node>();
  /** References whose value the caller has fixed. */
  readonly pins = new Map<Node, Node>();
  /** References whose type is assumed wherever they are defined: `input.req.path` is a string. */
  readonly typeAssumptions = new Map<Node, TypeAssumption>();
  /** The paths under `data` that are secret. A rule that lies at one is marked as stored data is. */
  readonly secretPaths: (readonly string[])[] = [];
  /** Whether every node gets a `position`, and not only calls. */
  isTraced = false;
  /**
   * Whether a stage has put a listed constant to other use than comparing it with other constants, as narrowing does.
   * Any such stage must set this, or `kept/template.ts` would take the result to hold for other text.
   */
  hasTriedConstants = false;
  /** The `file:line` of the latest step that worked on an unknown. */
  position: string | undefined;
  /** The comparisons of text with a number, which their types settled. */
  readonly mismatches: Node[] = [];
  /** What each comparison of a choice came to, since a loop asks the same ones again. */
  readonly comparisons = new Map<Node, Node>();
  /** How many more cases the current proof may look at. */
  fuel = 0;
  /** Open addressing, which takes half the time of a `Map` that must grow from nothing for every decision. */
  #table: (Node | undefined)[] = new Array(512);
  #tabled = 0;
  #terms = 1;
  readonly #constants = new Map<Value, Node>();
  readonly #entries = new Map<Node, readonly Entry[]>();
  #lastId = INPUT.id;
  #lastLoop = 0;

  constructor(builtins: Builtins, context: BuiltinContext) {
    this.builtins = builtins;
    this.context = context;
  }

  /** The node as given, with no simplification. `args` must not change afterwards. */
  node(op: Op, args: readonly Node[], name = "", loop = 0): Node {
    this.context.spend(stepsPer.nodeLookup + args.length);
    const table = this.#table;
    let at = hashOf(op, args, name, loop) & (table.length - 1);
    for (let found = table[at]; found !== undefined; found = table[at]) {
      if (found.op === op && areSame(found.args, args) && found.name === name && found.loop === loop) return found;
      at = (at + 1) & (table.length - 1);
    }
    const node = this.#register(new Node(op, args, null, name, loop));
    this.#markSubjects(node);
    if (this.isTraced) node.position = this.position;
    table[at] = node;
    if (++this.#tabled > table.length / 2) this.#table = grown(table);
    return node;
  }

  /** Scalars are interned by value and collections by identity, so two constants may differ and still be equal. */
  constant(value: Value | undefined): Node {
    if (value === undefined) return UNDEFINED;
    if (typeof value === "boolean") return value ? TRUE : FALSE;
    let node = this.#constants.get(value);
    if (node === undefined) {
      node = this.#register(new Node("const", noArgs, value));
      this.#constants.set(value, node);
    }
    return node;
  }

  /** Every string that has been made a constant. */
  texts(): string[] {
    return [...this.#constants.keys()].filter((value) => typeof value === "string");
  }

  /** A known value that may decide conditions, but must not be left in a token. */
  secret(value: Value | undefined): Node {
    return value === undefined ? UNDEFINED : this.#register(new Node("secret", noArgs, value));
  }

  /** The entries of a known collection. They are sorted once, since a loop may ask on every turn. */
  entriesOf(constant: Node): readonly Entry[] {
    let entries = this.#entries.get(constant);
    if (entries === undefined) {
      entries = entriesOf(constant.value);
      this.context.spend(stepsPer.listedEntry * entries.length);
      this.#entries.set(constant, entries);
    }
    return entries;
  }

  lift(held: Held): Node {
    return held instanceof Node ? held : this.constant(held);
  }

  newLoop(): number {
    return ++this.#lastLoop;
  }

  /** Past 30 terms the bits are used again, which only makes more conditions seem related. */
  #markSubjects(node: Node): void {
    const { op, args } = node;
    const isLogical = op === "and" || op === "or" || op === "not";
    let subjects = isLogical ? 0 : isCondition(node) ? (args[0]?.subjects ?? -1) : 1 << (this.#terms++ % 30);
    let reach = subjects;
    for (const arg of args) {
      if (isLogical) subjects |= arg.subjects;
      if (arg.op !== "const") reach |= arg.reach;
    }
    node.subjects = subjects;
    node.reach = reach;
  }

  #register(node: Node): Node {
    this.context.spend(stepsPer.newNode);
    node.id = ++this.#lastId;
    if (node.id > maxGraphNodes) throw new ProvisoError("work_limit", `the residual needs over ${maxGraphNodes} nodes`);
    return node;
  }
}

function hashOf(op: Op, args: readonly Node[], name: string, loop: number): number {
  let hash = op.charCodeAt(0) + 127 * (op.length + 31 * (name.length + 31 * loop));
  for (const arg of args) hash = Math.imul(hash ^ (hash >>> 15) ^ arg.id, 0x9e3779b1);
  return hash ^ (hash >>> 16);
}

function grown(table: readonly (Node | undefined)[]): (Node | undefined)[] {
  const larger: (Node | undefined)[] = new Array(4 * table.length);
  for (const node of table) {
    if (node === undefined) continue;
    let at = hashOf(node.op, node.args, node.name, node.loop) & (larger.length - 1);
    while (larger[at] !== undefined) at = (at + 1) & (larger.length - 1);
    larger[at] = node;
  }
  return larger;
}

/** False for conditions on separate terms, such as `input.a == 1` and `input.b == 2`: neither can simplify the other. */
export function areRelated(a: Node, b: Node): boolean {
  return ((a.subjects & b.reach) | (b.subjects & a.reach)) !== 0;
}

export interface TypeAssumption {
  readonly type: TypeName;
  readonly memberType?: TypeName;
  readonly isAlwaysDefined?: boolean;
  /** Every edge gives it, so a token may deny where it is missing. */
  readonly isAlwaysSupplied?: boolean;
}

/** Every node under `root`, each after its arguments. */
export function nodesOf(root: Node): Node[] {
  const nodes: Node[] = [];
  const walk = newMark();
  const visit = (node: Node): void => {
    if (node.tally === walk) return;
    node.tally = walk;
    for (const arg of node.args) visit(arg);
    nodes.push(node);
  };
  visit(root);
  return nodes;
}

let lastMark = 0;

/** A `tally` that no node has yet, to mark nodes with, which is quicker than a `Set`. Counts are never negative. */
export function newMark(): number {
  // Larger numbers would be boxed. Only the fixed nodes outlive a round of these.
  if (lastMark === -(2 ** 30)) {
    lastMark = 0;
    for (const node of [TRUE, FALSE, UNDEFINED, INPUT]) node.tally = 0;
  }
  return --lastMark;
}

/** The inverse of `Graph.lift`. */
export function unlift(node: Node): Held {
  return node.op === "const" ? node.value : node === UNDEFINED ? undefined : node;
}

export function isKnown(node: Node): boolean {
  return node.op === "const" || node.op === "secret";
}

/** A string, boolean, null or plain number. These are interned by value, so two different nodes are never equal. */
export function isScalar({ op, value }: Node): boolean {
  return op === "const" && (typeof value !== "object" || value === null);
}

/** Of a constant that is a string. */
export function textOf({ value }: Node): string {
  return typeof value === "string" ? value : String(value);
}

export function areSame(a: readonly Node[], b: readonly Node[]): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

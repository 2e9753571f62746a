import { ProvisoError } from "../../errors.ts";
import type { BuiltinContext, Builtins } from "../../rego/builtins/builtin.ts";
import { overlaps } from "../../rego/key-path.ts";
import type { PlainObject } from "../../rego/value.ts";
import type { Node } from "../../residual/node.ts";
import { stepsPer } from "../costs.ts";
import { defined } from "../terms/comparison.ts";
import { FALSE, Graph, type Held, TRUE, unlift } from "../terms/graph.ts";
import { excludes, implies } from "../terms/implication.ts";
import { ruleWithSecrets } from "../terms/unknowns.ts";
import type { Source } from "../tree/tree.ts";
import { positionOf } from "../tree/walk.ts";
import type { Callable } from "./callables.ts";
import type { Event, Path } from "./path.ts";
import type { Refusal, Routine, RoutineTest } from "./steps.ts";

/** What a call comes to. Both parts are free of the caller's path, so that any caller can use them. */
export interface Outcome {
  readonly value: Held;
  /** The condition under which the call conflicts. */
  readonly conflict: Node;
  /** Whether it, or anything that it called, worked on terms. */
  readonly usesGraph: boolean;
}

/** Has the values of rules from earlier runs, and keeps those of this one. */
export interface Keeper {
  begin(run: Run, input: Held, data: Held, graph: Graph | undefined): void;
  /** Told that the keys of `object`, a part of `data`, are about to be listed. */
  willList(run: Run, data: Held, object: PlainObject): void;
  /** What `callable` gives for `args`. */
  evaluate(run: Run, routine: Routine, args: readonly Held[], callable: Callable): Outcome;
}

/** The calls made so far with one `input` and one `data`. `with` changes those, and so starts another. */
export interface Memo {
  readonly input: Held;
  readonly data: Held;
  /** By the number of the rule. */
  readonly rules: (Outcome | undefined)[];
  /** By the number of the function, and then by each argument. */
  readonly functions: (CallTree | undefined)[];
}

export interface CallTree {
  outcome?: Outcome;
  next?: Map<Held, CallTree>;
}

/** A new guard is compared with this many before it. */
const maxGuardsCompared = 10;

/** Each turn of a loop may bring its own `with`, so only the latest memos are kept, and the first. */
const maxMemos = 8;

/** The state of one evaluation. It runs each statement once, under a path condition, and never forks. */
export class Run {
  readonly context: BuiltinContext;
  /** Whether the entrypoint can reach a routine that passes the test. */
  readonly reaches: (test: RoutineTest) => boolean;
  /** The guards since the start of the current call. */
  path: Path;
  /** Where the current call may have conflicted. */
  conflicts: Event[] | undefined;
  /** Sets and objects made by a literal whose terms may be out of order. */
  looseLiterals: Set<Held> | undefined;
  /** Objects made by a literal two of whose keys may be equal, each with its keys and values in turn. */
  collidingLiterals: Map<Held, readonly Held[]> | undefined;
  /** Arrays and objects made by a literal that holds such an object, at any depth, each with the items that do. */
  collisionHolders: Map<Held, readonly Held[]> | undefined;
  keeper: Keeper | undefined;
  /** Rises whenever a step works on terms, or takes the outcome of a call that did. */
  graphUses = 0;
  #uses: Map<object, number> | undefined;
  readonly #builtins: Builtins;
  readonly #memos: Memo[] = [];
  #graph: Graph | undefined;

  constructor(builtins: Builtins, context: BuiltinContext, reaches: Run["reaches"], graph?: Graph) {
    this.#builtins = builtins;
    this.context = context;
    this.reaches = reaches;
    this.#graph = graph;
  }

  /** Made on first use: a run with no unknowns seldom needs one. */
  get graph(): Graph {
    this.graphUses++;
    this.#graph ??= new Graph(this.#builtins, this.context);
    return this.#graph;
  }

  /** Goes on under `condition`. False if it cannot hold here, and then the block is left. */
  assume(condition: Node): boolean {
    if (condition.op === "const") return condition === TRUE;
    const { graph } = this;
    let link = this.path;
    for (let seen = 0; link !== undefined && seen < maxGuardsCompared; link = link.parent, seen++) {
      if (link.loop !== 0) continue;
      if (implies(graph, link.node, condition)) return true;
      if (excludes(graph, link.node, condition)) return false;
    }
    this.context.spend(stepsPer.guard);
    this.path = { parent: this.path, node: condition, loop: 0, isOpen: false };
    return true;
  }

  /**
   * Goes on where `term` is defined, and gives what it then is. Undefined if the block is to be left.
   * @param isImplied The next guard will need `term`, so none is added for it here.
   */
  require(term: Node, isImplied = false): Held {
    if (term.op === "case" && term.args.length === 2) {
      return this.assume(term.arg(0)) ? this.require(term.arg(1), isImplied) : undefined;
    }
    return isImplied || this.assume(defined(this.graph, term)) ? unlift(term) : undefined;
  }

  /** Notes that the policy conflicts wherever `path` and `condition` hold. */
  conflict(condition: Node, path: Path): void {
    if (condition === FALSE) return;
    this.conflicts ??= [];
    this.conflicts.push({ path, node: condition });
  }

  /** There is no answer where `condition` holds. If that is yet to be seen, the residual fails there, as for a conflict. */
  refuseWhere(condition: Node, refusal: Refusal, source: Source | undefined): void {
    if (condition === TRUE && this.path === undefined) throw refusalError(refusal, source);
    this.conflict(condition, this.path);
  }

  /** Counts one more use of `thing` in this run, and gives the count. */
  countUse(thing: object): number {
    this.#uses ??= new Map();
    const count = (this.#uses.get(thing) ?? 0) + 1;
    this.#uses.set(thing, count);
    return count;
  }

  /** Whether a secret path lies at, above or below a rule. */
  isSecret(rulePath: readonly string[]): boolean {
    return this.#graph?.secretPaths.some((path) => overlaps(path, rulePath)) === true;
  }

  /** What a rule came to, marked if the rule lies at a secret path. */
  withSecrets(rulePath: readonly string[] | undefined, outcome: Outcome): Outcome {
    if (rulePath === undefined || !this.isSecret(rulePath)) return outcome;
    const value = ruleWithSecrets(this.graph, rulePath, outcome.value);
    return { value, conflict: outcome.conflict, usesGraph: true };
  }

  memoFor(input: Held, data: Held): Memo {
    for (const memo of this.#memos) if (memo.input === input && memo.data === data) return memo;
    if (this.#memos.length === maxMemos) this.#memos.splice(1, 1);
    const memo = { input, data, rules: [], functions: [] };
    this.#memos.push(memo);
    return memo;
  }
}

export function refusalError({ reason, help }: Refusal, source: Source | undefined): ProvisoError {
  if (source === undefined) return new ProvisoError("not_expressible", reason, { help });
  const position = positionOf(source);
  return new ProvisoError("not_expressible", `${position}: ${reason}`, { help, details: { position } });
}

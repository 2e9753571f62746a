import type { Node } from "../../residual/node.ts";
import { when } from "../terms/choice.ts";
import { defined } from "../terms/comparison.ts";
import { type Graph, nodesOf, TRUE } from "../terms/graph.ts";
import { and } from "../terms/logic.ts";
import { get } from "../terms/lookup.ts";
import { overArgs, rebinds, rewriter } from "../terms/rebuild.ts";
import { requestField } from "./reads.ts";

/**
 * Turns `{lower(name): value | some name, value in input.req.headers}["x-team"]` into `input.req.headers["x-team"]`, so
 * that the checks for hidden and withheld headers see which one is meant. It is sound because every edge gives the
 * names in lower case, and so only the loop's turn for that name can write the field.
 */
export function throughHeaderCopies(graph: Graph, condition: Node): Node {
  if (!nodesOf(condition).some((node) => node.op === "for" && isOverHeaders(node))) return condition;
  const direct = rewriter(graph, (node, rewrite) => {
    if (node.op === "get") {
      const [copy, name] = [rewrite(node.arg(0)), rewrite(node.arg(1))];
      graph.position = node.position;
      return fieldOfCopy(graph, copy, name);
    }
    if (node.op !== "for" || !isOverHeaders(node)) return undefined;
    const name = graph.node("key", [], "", node.loop);
    const unfolded = rewriter(graph, (part) =>
      part.name === "lower" && part.arg(0) === name ? name : rebinds(part, name) ? part : undefined,
    );
    return overArgs(graph, node, node.args.map(unfolded).map(rewrite));
  })(condition);
  graph.position = undefined;
  return direct;
}

function isOverHeaders(loop: Node): boolean {
  return requestField(loop.arg(0)) === "headers";
}

/** `copy[name]`, if `copy` has at most one field for each header, under that header's name. */
function fieldOfCopy(graph: Graph, copy: Node, name: Node): Node | undefined {
  const loop = copy.op === "object" && copy.args.length === 1 ? copy.arg(0) : undefined;
  if (loop?.op !== "for" || loop.args.length !== 2 || !isOverHeaders(loop) || name.op !== "const") return undefined;
  const body = loop.arg(1);
  const [guard, write] = body.op === "if" && body.args.length === 2 ? [body.arg(0), body.arg(1)] : [TRUE, body];
  const key = graph.node("key", [], "", loop.loop);
  if (write.op !== "entry" || write.args.length !== 2 || write.arg(0) !== key) return undefined;
  const header = get(graph, loop.arg(0), name);
  const onItsTurn = rewriter(graph, (part) => {
    if (!part.free.includes(loop.loop)) return part;
    return part === key ? name : part.op === "item" ? header : undefined;
  });
  return when(graph, and(graph, [defined(graph, header), onItsTurn(guard)]), onItsTurn(write.arg(1)));
}

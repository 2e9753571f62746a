import { ProvisoError } from "../errors.ts";

/** The keys that lead from a document's root to a part of it. */
export type KeyPath = readonly string[];

const maxPathLength = 32;

/** Whether one path is the other, or lies under it. */
export function overlaps(a: KeyPath, b: KeyPath): boolean {
  return a.every((key, at) => key === (b[at] ?? key));
}

/** `req.path` as `input.req.path`. */
export function withRoot(text: string, root: "input" | "data"): string {
  return text.startsWith(root) && ".[".includes(text.charAt(root.length)) ? text : `${root}.${text}`;
}

/** Reads `req.path`, `input.req.path` or `input.headers["x-team"]` as keys under `root`. */
export function parsePath(text: string, root: "input" | "data"): KeyPath {
  const rooted = withRoot(text, root).slice(root.length);
  const segment = /\.([^\s.[\]"]+)|\[("(?:[^"\\\p{Cc}]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*")\]/uy;
  const keys: string[] = [];
  while (segment.lastIndex < rooted.length) {
    const [, name, quoted] = segment.exec(rooted) ?? [];
    const key: string | undefined = quoted === undefined ? name : JSON.parse(quoted);
    if (key === undefined || !key.isWellFormed() || keys.push(key) > maxPathLength) {
      throw new ProvisoError(
        "invalid_request",
        `${JSON.stringify(text.slice(0, 200))} is not a path of at most ${maxPathLength} field names`,
        {
          help: `write it like ${root}.a.b or ${root}.a["x-b"]`,
        },
      );
    }
  }
  return keys;
}

import { toInteger } from "../number.ts";
import type { Value } from "../value.ts";
import type { Builtin, BuiltinContext, Builtins } from "./builtin.ts";
import { admitText, compileRegex, type Regex } from "./regex-compile.ts";
import { globsIntersect } from "./regex-globs.ts";
import { cannotMatch } from "./regex-outline.ts";
import { isAscii, isString, join, onStrings } from "./strings.ts";
import { isAssigned } from "./unicode.ts";

interface Match {
  readonly start: number;
  readonly end: number;
  /** The whole match, then each group. A group that took no part is empty. */
  readonly groups: readonly string[];
}

/** As in Go, an empty match right after another match does not count. A negative limit is none. */
function findAll(context: BuiltinContext, regex: Regex, text: string, limit = -1): Match[] {
  admitText(context, regex, text);
  const matcher = regex.program.matcher(text);
  // A repetition can read to the end of the text before each match is settled.
  const stepsToReread = /[*+{]/.test(regex.program.pattern()) ? regex.stepsPerCharacter / 4 : 1 / 64;
  const matches: Match[] = [];
  for (let offset = 0; offset <= text.length && matches.length !== limit && matcher.find(offset); ) {
    const [start, end] = [matcher.start(), matcher.end()];
    const count = 1 + matcher.groupCount();
    context.spend(Math.ceil(30 * count + (text.length - end) * stepsToReread));
    if (start < end || start !== matches.at(-1)?.end) {
      const groups = [text.slice(start, end)];
      for (let group = 1; group < count; group++) groups.push(matcher.group(group) ?? "");
      matches.push({ start, end, groups });
    }
    offset = start < end ? end : end + ((text.codePointAt(end) ?? 0) > 0xffff ? 2 : 1);
  }
  return matches;
}

export const regexMatch: Builtin = (context, pattern, text) => {
  if (!isString(pattern) || !isString(text)) return undefined;
  if (cannotMatch(context, pattern, text)) return false;
  const regex = compileRegex(context, pattern);
  if (regex === undefined) return undefined;
  admitText(context, regex, text);
  return regex.program.test(text);
};

function finding(describe: (match: Match) => Value): Builtin {
  return (context, pattern, text, count) => {
    const limit = toInteger(count);
    if (!isString(pattern) || !isString(text) || limit === undefined) return undefined;
    if (cannotMatch(context, pattern, text)) return [];
    const regex = compileRegex(context, pattern);
    return regex && findAll(context, regex, text, limit).map(describe);
  };
}

/** An empty match at either end of the text splits nothing off. */
function split(context: BuiltinContext, pattern: string, text: string): Value | undefined {
  const regex = compileRegex(context, pattern);
  if (regex === undefined) return undefined;
  if (text === "") return pattern === "" ? [] : [""];
  const matches = findAll(context, regex, text);
  const parts = matches.flatMap(({ start, end }, index) =>
    end > 0 ? [text.slice(matches[index - 1]?.end, start)] : [],
  );
  const last = matches.at(-1);
  return last?.start === text.length ? parts : [...parts, text.slice(last?.end)];
}

/** Literal text, or the number of the group that goes there. A name is as long as it can be: `$1x` names `1x`. */
function parseReplacement(regex: Regex, template: string): (string | number)[] {
  const names = regex.program.namedGroups();
  // Letters that OPA does not know end a name, so they are masked by as many dashes.
  const masked = template.replace(/[^ -~]/gu, (letter) => (isAssigned(letter) ? letter : "-".repeat(letter.length)));
  const pieces = masked.matchAll(/(\$\$)|\$([\p{L}\p{Nd}_]+)|\$\{([\p{L}\p{Nd}_]+)\}|\$|[^$]+/gu);
  return Array.from(pieces, ({ 0: whole, 1: dollar, 2: bare, 3: braced, index }) => {
    const name = bare ?? braced;
    if (name === undefined) return dollar ? "$" : template.slice(index, index + whole.length);
    if (/^(?:0|[1-9]\d{0,8})$/.test(name)) return Number(name);
    return Object.hasOwn(names, name) ? (names[name] ?? "") : "";
  });
}

function replace(context: BuiltinContext, text: Value, pattern: Value, template: Value): Value | undefined {
  if (!isString(text) || !isString(pattern) || !isString(template)) return undefined;
  if (cannotMatch(context, pattern, text)) return text;
  const regex = compileRegex(context, pattern);
  if (regex === undefined) return undefined;
  context.spend(20 + 5 * template.length);
  const pieces = parseReplacement(regex, template);
  const parts: string[] = [];
  let copied = 0;
  for (const { start, end, groups } of findAll(context, regex, text)) {
    context.spend(pieces.length);
    parts.push(text.slice(copied, start));
    for (const piece of pieces) parts.push(isString(piece) ? piece : (groups[piece] ?? ""));
    copied = end;
  }
  return join(context, [...parts, text.slice(copied)], "");
}

function isDelimiter(value: Value): value is string {
  return isString(value) && value.length === 1 && isAscii(value);
}

/** Text between the delimiters, which nest, is a pattern. The rest is literal. */
function templateMatch(
  context: BuiltinContext,
  template: Value,
  text: Value,
  open: Value,
  close: Value,
): Value | undefined {
  if (!isString(template) || !isString(text) || !isDelimiter(open) || !isDelimiter(close)) return undefined;
  context.spend(20 * template.length);
  let pattern = "";
  let inner = "";
  let depth = 0;
  for (const character of template) {
    const change = character === open ? 1 : character === close ? -1 : 0;
    depth += change;
    if (depth < 0) return undefined;
    if (depth === 0 && change === 0) pattern += character.replace(/[\\.+*?()|[\]{}^$]/, "\\$&");
    else if (depth === 1 && change === 1) inner = "";
    else if (depth > 0) inner += character;
    else if (compileRegex(context, `^${inner}$`) === undefined) return undefined;
    else pattern += `(${inner})`;
  }
  return depth === 0 ? regexMatch(context, `^${pattern}$`, text) : undefined;
}

export const regexBuiltins: Builtins = {
  "regex.match": regexMatch,
  "regex.is_valid": (context, pattern) => isString(pattern) && compileRegex(context, pattern) !== undefined,
  "regex.find_n": finding((match) => match.groups[0] ?? ""),
  "regex.find_all_string_submatch_n": finding((match) => match.groups),
  "regex.split": onStrings(split),
  "regex.replace": replace,
  "regex.template_match": templateMatch,
  "regex.globs_match": onStrings(globsIntersect),
};

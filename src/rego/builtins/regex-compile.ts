import { RE2JS, RE2JSSyntaxException } from "re2js";
import type { BuiltinContext } from "./builtin.ts";
import { payForText, refuse } from "./cost.ts";
import { isAscii } from "./strings.ts";
import { isAssigned } from "./unicode.ts";

export interface Regex {
  readonly program: RE2JS;
  /** The most steps that one character of text can cost. */
  readonly stepsPerCharacter: number;
  readonly foldsCase: boolean;
  readonly hasProperties: boolean;
}

interface CacheEntry {
  /** Undefined for a malformed pattern. */
  readonly regex: Regex | undefined;
  readonly steps: number;
  paidBy: BuiltinContext;
  /** An estimate of its memory, when it was last weighed. */
  bytes: number;
}

/**
 * The oldest is dropped first: moving a pattern to the back of a large map costs more than most matches do. It saves
 * time only: each evaluation pays for a pattern as if it were new.
 */
const cache = new Map<string, CacheEntry>();
let cachedBytes = 0;
/** The pattern that was given out last. Its automaton may have grown since. */
let latest = "";
/** An edge may have little memory. A pattern of usual size takes 7 to 25 KB. */
let maxCachedBytes = 32 * 1024 * 1024;
const maxCachedSteps = 200_000;
const maxAutomatonBytes = 256 * 1024;

const caseFlag = /\(\?[msU]*i/;
const property = /\\[pP]/g;

/** An upper bound, from the text alone. A count after a group is taken to repeat all that came before it. */
function stepsToCompile(pattern: string): number {
  let size = pattern.length;
  for (const { 1: least, 2: most, index } of pattern.matchAll(/\{(\d{1,4})(?:,(\d{0,4}))?\}/g)) {
    const count = Math.max(1, Number(most || least));
    size = Math.min(1000 * pattern.length, /[)E]/.test(pattern.charAt(index - 1)) ? size * count : size + count);
  }
  // Folding case visits every character of a range, which is wide only if it ends outside ASCII.
  const ranges = caseFlag.test(pattern) ? pattern.split(/-(?:[^\0-\x7f]|\\x\{)/).length - 1 : 0;
  const parsing = 50 * pattern.length + (pattern.length * pattern.length) / 256;
  return Math.ceil(parsing + 10 * size + 5000 * (pattern.match(property)?.length ?? 0) + 100_000 * ranges);
}

/** Properties that re2js knows and OPA does not: binary ones, newer scripts, and names that OPA cannot look up. */
const unknownToOpa =
  /\\[pP]\{\^?(?:\w*_|(?:Alphabetic|Dash|Emoji|Lowercase|Math|Uppercase|Unknown|SignWriting|Garay|Sunuwar|Todhri|Sidetic)\})/;

function build(pattern: string): Regex | undefined {
  if (unknownToOpa.test(pattern)) refuse("a regular expression names a Unicode property that OPA looks up differently");
  const hasProperties = pattern.search(property) >= 0;
  try {
    const program = RE2JS.compile(pattern);
    const { dfa } = program.re2();
    dfa.maxMem = dfa.stateBudget = dfa.memBudget = maxAutomatonBytes;
    const stepsPerCharacter = Math.ceil((program.programSize() * (1 + program.groupCount() / 16)) / 2);
    return { program, stepsPerCharacter, foldsCase: caseFlag.test(pattern), hasProperties };
  } catch (error) {
    if (error instanceof RangeError) refuse("a regular expression is nested too deeply");
    if (!(error instanceof RE2JSSyntaxException)) throw error;
    const problem = error.getDescription();
    // Go accepts these: one name on two groups, more spellings of a property, and larger programs.
    const mayBeValid = /duplicate|too large|too deeply/.test(problem) || /^\\[pP]/.test(error.getPattern() ?? "");
    return mayBeValid
      ? refuse(`a regular expression may be valid in OPA, but here has the error: ${problem}`)
      : undefined;
  }
}

/** Undefined for a malformed pattern. */
export function compileRegex(context: BuiltinContext, pattern: string): Regex | undefined {
  payForText(context, 64 + pattern.length);
  weigh(latest);
  let entry = cache.get(pattern);
  if (entry?.paidBy !== context) {
    context.spend(pattern.length);
    const steps = entry?.steps ?? stepsToCompile(pattern);
    context.spend(steps);
    if (steps > maxCachedSteps) return build(pattern);
    entry ??= { regex: build(pattern), steps, paidBy: context, bytes: 0 };
    entry.paidBy = context;
  }
  latest = pattern;
  if (entry.bytes === 0) {
    cache.set(pattern, entry);
    weigh(pattern);
  }
  while (cachedBytes > maxCachedBytes) {
    const [oldest = pattern] = cache.keys();
    // A scan too long for the cache keeps its start. Were that dropped for its end, no scan would ever hit.
    const dropped = cache.get(oldest)?.paidBy === context && cache.has(pattern) ? pattern : oldest;
    cachedBytes -= cache.get(dropped)?.bytes ?? 0;
    cache.delete(dropped);
  }
  return entry.regex;
}

export function limitRegexCache(bytes: number): void {
  maxCachedBytes = bytes;
}

function weigh(pattern: string): void {
  const entry = cache.get(pattern);
  if (entry === undefined) return;
  const program = entry.regex?.program;
  // An anchored pattern is compiled a second time, for a matcher that never backs up.
  const perInstruction = pattern.startsWith("^") ? 550 : 200;
  const compiled = program
    ? perInstruction * program.programSize() + maxAutomatonBytes - program.re2().dfa.memBudget
    : 0;
  const bytes = 3000 + 2 * pattern.length + compiled;
  cachedBytes += bytes - entry.bytes;
  entry.bytes = bytes;
}

/** Characters that gained a partner in case after Unicode 15.0. */
const refolded =
  /[\u019b\u0264\u0390\u03b0\u1c89\u1c8a\u1fd3\u1fe3\ua7cb-\ua7cf\ua7d2-\ua7d5\ua7da-\ua7dc\ufb05\ufb06\u{10d50}-\u{10d85}\u{16ea0}-\u{16ed3}]/u;
const reclassified = /[\u0295\u{1171e}]/u;

/** Pays for one search, and refuses a text on which re2js's version of Unicode could answer differently from OPA's. */
export function admitText(context: BuiltinContext, regex: Regex, text: string): void {
  context.spend((1 + text.length) * regex.stepsPerCharacter);
  if (!(regex.foldsCase || regex.hasProperties) || isAscii(text)) return;
  const differs =
    (regex.foldsCase && refolded.test(text)) ||
    (regex.hasProperties && (reclassified.test(text) || ![...text].every(isAssigned)));
  if (differs)
    refuse("a regular expression asks for the case or class of a character that is newer than OPA's Unicode");
}

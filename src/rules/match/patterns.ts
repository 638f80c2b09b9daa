import { LRUCache } from 'lru-cache';
import { RE2JS } from 're2js';
import { InputError, messageOf } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { globToRegex } from './glob.js';

/** A `regex` or `glob`. It runs in linear time, so no URL can stall the daemon. */
export interface Pattern {
  test(url: string): boolean;
  /** Lower-case texts of which every matching URL holds at least one, if such are known. */
  readonly literals: readonly string[] | undefined;
}

/** re2js's tree of required literals. It is not public API, so package.json pins the version. */
interface Prefilter {
  readonly type: number;
  readonly str?: string | null;
  readonly subs?: readonly Prefilter[];
}

const PREFILTER = { literal: 1, and: 2, or: 3 };

// A change to the rules recompiles its whole list. This cache keeps that cheap.
const compiled = new LRUCache<string, Pattern>({ max: 2 * LIMITS.rulesPerList });

/** `.` is the usual way to say "everything", also in STATIC_ASSETS, which most requests meet. */
const ANY_CHARACTER: Pattern = { test: (text) => /[^\n]/.test(text), literals: undefined };

export function regexPattern(regex: string): Pattern {
  if (regex === '.') return ANY_CHARACTER;
  return compile(regex, RE2JS.CASE_INSENSITIVE);
}

export function globPattern(glob: string): Pattern {
  return compile(globToRegex(glob), 0);
}

function compile(source: string, flags: number): Pattern {
  const key = `${flags} ${source}`;
  let pattern = compiled.get(key);
  if (!pattern) {
    // re2js finds no literals when it ignores case, so they come from a plain compilation.
    const { prefilter } = parse(source).re2() as { prefilter?: Prefilter | null };
    // Most patterns of a long list are never run, and a compiled one takes tens of kilobytes.
    let program: RE2JS | undefined;
    pattern = {
      test: (url) => (program ??= RE2JS.compile(source, flags)).test(url),
      literals: prefilter ? requiredLiterals(prefilter) : undefined,
    };
    compiled.set(key, pattern);
  }
  return pattern;
}

function parse(source: string): RE2JS {
  let program: RE2JS;
  try {
    program = RE2JS.compile(source);
  } catch (error) {
    const cause = messageOf(error).slice(0, 200);
    throw new InputError(`${cause}; use RE2 syntax, which has no look-around or back-references`);
  }
  if (program.programSize() > LIMITS.patternInstructions) {
    throw new InputError('is too complex; use smaller repeat counts, or several rules');
  }
  return program;
}

function requiredLiterals({ type, str, subs = [] }: Prefilter): string[] | undefined {
  if (type === PREFILTER.literal) {
    return str && /^[ -~]+$/.test(str) ? [str.toLowerCase()] : undefined;
  }
  const branches = subs.map(requiredLiterals);
  if (type === PREFILTER.or) {
    const known = branches.filter((literals) => literals !== undefined);
    return known.length > 0 && known.length === branches.length ? known.flat() : undefined;
  }
  if (type !== PREFILTER.and) return undefined;
  return branches.reduce(
    (best, literals) => (selectivity(literals) > selectivity(best) ? literals : best),
    undefined,
  );
}

/** Longer literals rule out more URLs; the scheme, which they all share, rules out none. */
function selectivity(literals: readonly string[] | undefined): number {
  if (!literals) return -1;
  return Math.min(...literals.map((literal) => literal.replace(/^https?(:\/\/)?/, '').length));
}

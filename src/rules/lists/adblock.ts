// Adblock network filters, by @ghostery/adblocker. Imported only when a list has some.
import {
  evaluatePreprocessor,
  FiltersEngine,
  parseFilters,
  NetworkFilter,
  Request,
  type RequestType,
} from '@ghostery/adblocker';
import { RE2JS } from 're2js';
import { headerValue } from '../../http/headers.js';
import { initiatorOf } from '../../http/initiator.js';
import type { MatchInput } from '../match/input.js';
import { regexPattern } from '../match/patterns.js';

const CONFIG = {
  // Keeps each filter's text, so that a block can name it.
  debug: true,
  // It would fuse filters into one pattern.
  enableOptimizations: false,
  loadCosmeticFilters: false,
};
/** Filters see this much of a URL, which bounds the time of those that are not run by RE2. */
const MAX_URL_LENGTH = 2_048;
const TYPES = new Map<string, RequestType>([
  ['document', 'sub_frame'],
  ['cspreport', 'csp_report'],
  ['eventsource', 'xhr'],
]);

/** What `!#if` may ask about, as uBlock Origin on Chromium answers. Any other name is false. */
const ENVIRONMENT = new Map([
  ['env_chromium', true],
  ['ext_ublock', true],
  ['cap_user_stylesheet', true],
]);

/** Plain data, which can come from another thread. */
export interface BuiltFilters {
  readonly engine: Uint8Array;
  readonly count: number;
  /** The ids of the filters that its `$badfilter` lines cancel. */
  readonly cancelled: ReadonlySet<number>;
}

type Tester = Pick<RegExp, 'test'>;

export interface FilterMatch {
  readonly filter: string;
  /** Marked `$important`, so no exception lifts it. */
  readonly isImportant: boolean;
}

/** The library runs patterns on JavaScript's own engine, where a URL could stall the daemon. */
function runPatternsOnRe2(): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const compile = NetworkFilter.prototype.getRegex;
  const safe = new WeakMap<RegExp, Tester>();
  NetworkFilter.prototype.getRegex = function (this: NetworkFilter): RegExp {
    const regex = compile.call(this);
    let tester = safe.get(regex);
    if (!tester) {
      const mayBacktrack = this.isFullRegex() || /\*.*\*/.test(this.getFilter());
      tester = mayBacktrack ? onRe2(regex) : regex;
      safe.set(regex, tester);
    }
    // The library calls nothing but `test`.
    return tester as RegExp;
  };
}

function onRe2({ source, ignoreCase }: RegExp): Tester {
  const program = RE2JS.compile(source, ignoreCase ? RE2JS.CASE_INSENSITIVE : 0);
  // Some filters are tried on every URL, and RE2 is slow.
  const { literals = [''] } = regexPattern(source);
  return {
    test(url) {
      const lowerCase = url.toLowerCase();
      return literals.some((literal) => lowerCase.includes(literal)) && program.test(url);
    },
  };
}

runPatternsOnRe2();

/** Leaves out the lines in each branch of an `!#if` that does not hold. */
export function* followDirectives(lines: Iterable<string>, warnings: string[]): Generator<string> {
  let depth = 0;
  /** The depth of the outermost branch that does not hold. */
  let skippedAt: number | undefined;
  let hasInclude = false;
  for (const line of lines) {
    const [, directive, condition = ''] = /^!#(if|else|endif|include)\b(.*)/.exec(line) ?? [];
    if (directive === 'if') {
      depth++;
      if (!evaluatePreprocessor(condition.replace(/\s/g, ''), ENVIRONMENT)) skippedAt ??= depth;
    } else if (directive === 'else' && depth > 0) {
      skippedAt = skippedAt === depth ? undefined : (skippedAt ?? depth);
    } else if (directive === 'endif' && depth > 0) {
      if (skippedAt === depth--) skippedAt = undefined;
    } else if (skippedAt === undefined) {
      hasInclude ||= directive === 'include';
      yield line;
    }
  }
  if (skippedAt) warnings.push('an !#if has no !#endif, so the rest of the list was left out');
  if (hasInclude) warnings.push('!#include is not followed; give each such file as a list too');
}

export function buildFilters(lines: readonly string[]): BuiltFilters | undefined {
  // No URL holds a space, so such a line is a title or a note.
  const text = lines.filter((line) => !/^[^$\s]*\s/.test(line)).join('\n');
  const networkFilters = parseFilters(text, CONFIG).networkFilters.filter(isUsable);
  if (networkFilters.length === 0) return undefined;
  const engine = new FiltersEngine({ networkFilters, config: CONFIG }).serialize();
  const badFilters = networkFilters.filter((filter) => filter.isBadFilter());
  const cancelled = new Set(badFilters.map((filter) => filter.getIdWithoutBadFilter()));
  return { engine, count: networkFilters.length, cancelled };
}

/** A proxy can refuse a request. It cannot hide elements, or rewrite pages and URLs. */
function isUsable(filter: NetworkFilter): boolean {
  const changesPage =
    filter.isCSP() ||
    filter.isGenericHide() ||
    filter.isSpecificHide() ||
    filter.isReplace() ||
    filter.isRemoveParam() ||
    // These need a stand-in for what they block, or the page breaks.
    filter.isRedirect();
  if (changesPage) return false;
  try {
    if (filter.isFullRegex()) filter.getRegex();
    return true;
  } catch {
    // RE2 has no look-around or back-references.
    return false;
  }
}

export class AdblockFilters {
  private readonly engine: FiltersEngine;
  private readonly cancelled: ReadonlySet<number>;

  constructor({ engine, cancelled }: BuiltFilters) {
    this.engine = FiltersEngine.deserialize(engine);
    this.cancelled = cancelled;
  }

  /** A filter that matches, whatever the exceptions say, and that none of `peers` cancels. */
  find(input: MatchInput, peers: readonly AdblockFilters[]): FilterMatch | undefined {
    const { importants, filters } = this.engine;
    const [request, isCancelled] = [requestOf(input), cancelledBy(peers)];
    const filter = importants.match(request, isCancelled) ?? filters.match(request, isCancelled);
    return filter && { filter: filter.toString(), isImportant: filter.isImportant() };
  }

  cancels(filter: NetworkFilter): boolean {
    return this.cancelled.size > 0 && this.cancelled.has(filter.getId());
  }

  /** To an ad blocker, a listed domain is the filter `||domain^`. */
  cancelsDomain(domain: string): boolean {
    const filter = this.cancelled.size > 0 && NetworkFilter.parse(`||${domain}^`);
    return !!filter && this.cancels(filter);
  }

  excepts(input: MatchInput, peers: readonly AdblockFilters[]): boolean {
    const { exceptions } = this.engine;
    const isCancelled = cancelledBy(peers);
    if (exceptions.match(requestOf(input), isCancelled)) return true;
    // `@@||example.com^$document` lifts every block on that site's pages.
    const url = headerValue(input.headers, 'referer')?.slice(0, MAX_URL_LENGTH);
    const page = url && Request.fromRawDetails({ url, sourceUrl: url, type: 'main_frame' });
    return (
      !!page &&
      exceptions
        .matchAll(page, isCancelled)
        .some((filter) => !filter.fromAny() && !filter.fromOther())
    );
  }
}

function cancelledBy(peers: readonly AdblockFilters[]): (filter: NetworkFilter) => boolean {
  return (filter) => peers.some((peer) => peer.cancels(filter));
}

/** One request is put to several lists in a row. */
let latest: { input: MatchInput; request: Request } | undefined;

function requestOf(input: MatchInput): Request {
  if (latest?.input === input) return latest.request;
  const { url, webSocketUrl, host, resourceTypes, headers } = input;
  const [type = 'other'] = resourceTypes;
  // A page that sends no Referer still says whether the request is for another site.
  const isCrossSite = headerValue(headers, 'sec-fetch-site') === 'cross-site';
  const request = Request.fromRawDetails({
    url: (webSocketUrl ?? url).slice(0, MAX_URL_LENGTH),
    sourceHostname: initiatorOf(input) ?? (isCrossSite ? 'unknown.invalid' : host),
    type: TYPES.get(type) ?? (type as RequestType),
  });
  latest = { input, request };
  return request;
}

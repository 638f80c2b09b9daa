import { METHODS } from 'node:http';
import { InputError, locate } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { isRecord } from '../../common/text.js';
import { belongsToPage, isPage } from '../../http/initiator.js';
import { Lists } from '../lists/lists.js';
import { asResourceType, RESOURCE_TYPES } from '../resource-types.js';
import type { Matcher, NormalMatcher } from '../schema.js';
import { childField } from '../validate.js';
import { entriesMatching, normalizeHost } from './hosts.js';
import type { MatchInput } from './input.js';
import { globPattern, regexPattern } from './patterns.js';

export type Predicate = (input: MatchInput) => boolean;

/** Only matchers have fields of these names. The schema allows the others to be empty. */
const STRICTLY_TYPED = ['regex', 'glob', 'match', 'except'];
/** Deeper input is refused when it is validated. */
const MAX_DEPTH = 4 * LIMITS.exceptDepth;

/** An empty string or list counts as an absent field, in whichever matchers `input` holds. */
export function withoutEmptyFields(input: unknown, depth = 0): unknown {
  if (depth > MAX_DEPTH) return input;
  if (Array.isArray(input)) return input.map((item) => withoutEmptyFields(item, depth + 1));
  if (!isRecord(input)) return input;
  const isEmpty = (value: unknown): boolean =>
    value === '' || (Array.isArray(value) && value.length === 0);
  const kept = Object.entries(input)
    .filter(([key, value]) => !(STRICTLY_TYPED.includes(key) && isEmpty(value)))
    .map(([key, value]) => [key, withoutEmptyFields(value, depth + 1)]);
  return Object.fromEntries(kept);
}

/** Checks what the schema cannot, and gives equal matchers one canonical form. */
export function normalizeMatcher(input: Matcher, field: string, depth = 0): NormalMatcher {
  const at = <T>(key: string, read: () => T): T => locate(childField(field, key), read);
  const { regex, glob, initiator, list, except } = input;
  const hosts = at('hosts', () => toList(input.hosts).map(normalizeHost));
  const types = at('resourceTypes', () => toList(input.resourceTypes).map(readResourceType));
  const methods = at('methods', () => toList(input.methods).map(readMethod));
  if (regex) at('regex', () => regexPattern(regex));
  if (glob) at('glob', () => globPattern(glob));

  const matcher: NormalMatcher = {
    ...(regex && { regex }),
    ...(glob && { glob }),
    ...(hosts.length > 0 && { hosts: [...new Set(hosts)] }),
    ...(types.length > 0 && { resourceTypes: [...new Set(types)] }),
    ...(methods.length > 0 && { methods: [...new Set(methods)] }),
    ...(initiator && { initiator }),
    ...(list && { list }),
  };
  if (Object.keys(matcher).length === 0) {
    const place = field || 'the rule';
    throw new InputError(
      `${place}: needs at least one of regex, glob, hosts, resourceTypes, methods, initiator and list`,
    );
  }
  if (input.match === 'all') matcher.match = 'all';
  if (except) {
    const exceptField = childField(field, 'except');
    if (depth >= LIMITS.exceptDepth) {
      throw new InputError(`${exceptField}: except goes at most ${LIMITS.exceptDepth} deep`);
    }
    matcher.except = normalizeMatcher(except, exceptField, depth + 1);
  }
  return matcher;
}

/** @param blocks Whether it is a block rule, whose list must never match a top-level page. */
export function compileMatcher(
  matcher: NormalMatcher,
  lists = Lists.none,
  blocks = false,
): Predicate {
  const { regex, glob, hosts, resourceTypes, methods, initiator, list } = matcher;
  const tests: Predicate[] = [];
  // Cheapest first.
  if (methods) tests.push(({ method }) => methods.includes(method));
  if (resourceTypes) {
    tests.push((input) => input.resourceTypes.some((type) => resourceTypes.includes(type)));
  }
  if (initiator) tests.push((input) => belongsToPage(input) === (initiator === 'page'));
  if (hosts) {
    const entries = new Set(hosts);
    tests.push(({ host }) => entriesMatching(host).some((entry) => entries.has(entry)));
  }
  for (const pattern of [glob && globPattern(glob), regex && regexPattern(regex)]) {
    if (!pattern) continue;
    tests.push(
      ({ url, webSocketUrl }) =>
        pattern.test(url) || (webSocketUrl !== undefined && pattern.test(webSocketUrl)),
    );
  }

  if (list) {
    tests.push(
      (input) => !(blocks && mayBePage(input)) && lists.entryFor(list, input, blocks) !== undefined,
    );
  }

  // A throttle rule may have no condition.
  const matches: Predicate =
    matcher.match === 'all' || tests.length === 0
      ? (input) => tests.every((test) => test(input))
      : (input) => tests.some((test) => test(input));
  const vetoes = matcher.except && compileMatcher(matcher.except, lists);
  return vetoes ? (input) => matches(input) && !vetoes(input) : matches;
}

/** Nothing shows what a tunnel carries. */
function mayBePage(input: MatchInput): boolean {
  return input.method === 'CONNECT' || isPage(input);
}

function toList(value: string | string[] | undefined): string[] {
  const items = typeof value === 'string' ? value.split(',') : (value ?? []);
  return items.map((item) => item.trim()).filter(Boolean);
}

/** No other method gets past Node's parser, so any other word is a slip. */
function readMethod(text: string): string {
  const method = text.toUpperCase();
  if (METHODS.includes(method)) return method;
  const shown = JSON.stringify(text.slice(0, 40));
  throw new InputError(`${shown} is not an HTTP method; write one such as GET or POST`);
}

function readResourceType(text: string): string {
  const type = asResourceType(text);
  if (type) return type;
  const shown = JSON.stringify(text.slice(0, 40));
  throw new InputError(`${shown} is not a resource type; use ${RESOURCE_TYPES.join(', ')}`);
}

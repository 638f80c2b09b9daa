// Matchers in words.
import type { Matcher, ThrottleInput } from '../rules/schema.js';
import { html, span, type Child } from './dom.js';
import { clip, count } from './format.js';
import { code } from './widgets.js';

const NAMES_SHOWN = 6;
const MAX_PATTERN_LENGTH = 120;

export function describeMatcher(
  matcher: Matcher,
  maxPatternLength = MAX_PATTERN_LENGTH,
): HTMLElement {
  const { hosts, resourceTypes, methods, initiator, list, glob, regex, match, except } = matcher;
  const fields: Child[][] = [];
  if (hosts) fields.push(['host ', ...names(hosts)]);
  if (resourceTypes) fields.push(['type ', ...names(resourceTypes)]);
  if (methods) fields.push(['method ', ...names(methods)]);
  if (initiator) fields.push([`asked for by ${initiator === 'page' ? 'a page' : 'the browser'}`]);
  if (list) fields.push(['list ', code(list)]);
  if (glob) fields.push(['glob ', pattern(glob, maxPatternLength)]);
  if (regex) fields.push(['regex ', pattern(regex, maxPatternLength)]);

  const joiner = match === 'all' ? ' and ' : ' or ';
  const parts = fields.flatMap((field, index) => [index > 0 && joiner, ...field]);
  return span(
    'matcher',
    ...(parts.length > 0 ? parts : ['every request']),
    except && ', except ',
    except && describeMatcher(except, maxPatternLength),
  );
}

/** A rule's matcher, after its limits if it is a throttle. */
export function describeRule(rule: ThrottleInput): HTMLElement {
  const { rate, concurrency, per = 'host', maxWait } = rule;
  const limits = [rate, concurrency && `${count(concurrency)} at once`].filter(Boolean);
  if (limits.length === 0) return describeMatcher(rule);
  return span(
    'matcher',
    html('b', {}, limits.join(' and ')),
    ` per ${per}`,
    maxWait !== undefined && `, waiting up to ${count(maxWait)} s`,
    ', for ',
    describeMatcher(rule),
  );
}

export function describeFilter(filter: string, list = ''): Child[] {
  return [pattern(filter, MAX_PATTERN_LENGTH), ' in ', code(list)];
}

function pattern(text: string, longest: number): HTMLElement {
  return html('code', { title: text.length > longest ? text : undefined }, clip(text, longest));
}

function names(given: readonly string[] | string): Child[] {
  const all = [given].flat();
  const unshown = all.length - NAMES_SHOWN;
  return [code(all.slice(0, NAMES_SHOWN).join(', ')), unshown > 0 && ` (+${count(unshown)} more)`];
}

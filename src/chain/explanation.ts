import type { Explanation, Question } from '../api/explain.js';
import { InputError } from '../common/errors.js';
import { headerValue, type HeaderList } from '../http/headers.js';
import { parseAbsoluteUrl, type Target } from '../http/target.js';
import type { Hop, Rules } from '../rules/compile.js';
import { decide } from '../rules/decision.js';
import type { MatchInput } from '../rules/match/matcher.js';
import { asResourceType, inferResourceTypes, RESOURCE_TYPES } from '../rules/resource-types.js';
import { hopKey, allowedAttempts, type UpstreamState } from './plan.js';

/** What would happen to a request. It sends nothing and changes nothing. */
export function explain(
  rules: Rules,
  question: Question,
  { breakers, isSpent }: Pick<UpstreamState, 'breakers' | 'isSpent'>,
): Explanation {
  const { target, path } = readUrl(question.url);
  const host = target.name;
  const resourceTypes = resourceTypesOf(question, target);
  const tunnel =
    target.scheme === 'https'
      ? rules.tunnel.find({ url: target.origin, host, resourceTypes: [] })
      : undefined;
  const input: MatchInput = tunnel
    ? { url: `${target.origin}/`, host, resourceTypes: [] }
    : { url: target.origin + path, host, resourceTypes };

  const { action, rule, hops } = decide(rules, input, isSpent);
  const withinReach = action === 'chain' ? [...new Set(allowedAttempts(hops, rules.chain))] : [];
  const isSkipped = (hop: Hop): boolean => rules.chain.learn && breakers.skips(host, hopKey(hop));
  const skipped = withinReach.slice(0, -1).filter(isSkipped);
  const overBudget = decide(rules, input, () => false).hops.filter(isSpent);
  return {
    action,
    resourceType: resourceTypes[0] ?? 'other',
    rule,
    hops: namesOf(withinReach),
    ...(skipped.length > 0 && { skipped: namesOf(skipped) }),
    ...(overBudget.length > 0 && { overBudget: namesOf(overBudget) }),
    tunnel,
  };
}

/** Reads a URL that a user typed, and normalises it as a browser would send it. */
export function readUrl(text: string): { target: Target; path: string } {
  const url = URL.parse(text.trim().replace(/^ws/i, 'http'));
  const parsed =
    url && parseAbsoluteUrl(`${url.protocol}//${url.host}${url.pathname}${url.search}`);
  if (!parsed) throw new InputError('url: must be a whole URL, such as https://example.com/');
  return parsed;
}

function resourceTypesOf(question: Question, { scheme }: Target): readonly string[] {
  if (question.resourceType) {
    const type = asResourceType(question.resourceType);
    if (!type) throw new InputError(`resourceType: must be one of ${RESOURCE_TYPES.join(', ')}`);
    return [type];
  }
  const headers: HeaderList = Object.entries(question.headers ?? {});
  const isUpgrade = /^\s*ws/i.test(question.url) || headerValue(headers, 'upgrade') !== undefined;
  return inferResourceTypes(headers, { isUpgrade, isPlainHttp: scheme === 'http' });
}

function namesOf(hops: readonly Hop[]): string[] {
  return hops.map(({ name }) => name);
}

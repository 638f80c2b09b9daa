// Where the real request may take another route than `explain` gives, and why. Pure.
import type { Explanation, Question } from '../../api/explain.js';
import type { Exchange } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { initiatorOf } from '../../http/initiator.js';
import type { Stored } from '../../router/request-context.js';
import type { ResourceType } from '../../rules/resource-types.js';

interface Findings {
  readonly question: Question;
  readonly type: ResourceType | undefined;
  readonly asked: Exchange;
  readonly route: Explanation;
  /** The route from a browser context that has been nowhere yet. */
  readonly inNewContext: Explanation;
  readonly stored: Stored | undefined;
}

export function caveatsOf(findings: Findings): string[] {
  const { question, type = 'other', asked, route, inNewContext, stored } = findings;
  const isRead = !route.tunnel && !route.relayed;
  const isSubRequest = type !== 'other' && type !== 'document';
  const hasPage = Boolean(question.referer) || initiatorOf(asked) !== undefined;
  const hasUnknownCookies = headerValue(asked.headers, 'cookie') === '';
  const [first, firstWhenNew] = [route, inNewContext].map(firstHopOf);
  const isSent = stored !== 'fresh';
  return [
    route.relayed && `Other clients than ${route.relayed.client} are still intercepted.`,
    isRead &&
      type !== 'other' &&
      !asked.resourceTypes.includes(type) &&
      `Nothing in this request shows that its type is ${type}, so it counts as ${route.resourceType}. A Resource-Type header would show it.`,
    isRead &&
      isSubRequest &&
      !hasPage &&
      'No referring page was given, so one on the same origin is assumed.',
    isSent &&
      firstWhenNew !== undefined &&
      firstWhenNew !== first &&
      `This is for the browser context that made the visit. A new context would start on ${firstWhenNew}.`,
    isSent &&
      hasUnknownCookies &&
      route.anonymous?.includes(first ?? '') &&
      'Its cookies are not known. It is paid if its URL holds the value of one, or if the answer depends on them.',
    stored === 'stale' && 'The cache has a stale copy, which it serves if the site answers 304.',
    stored === 'varies' &&
      'The cache has a copy that depends on fields which are not known, such as Cookie or User-Agent. It answers if they match.',
  ].filter((caveat) => typeof caveat === 'string');
}

function firstHopOf({ hops, skipped }: Explanation): string | undefined {
  return hops.find((hop) => !skipped?.includes(hop));
}

import type { Explanation, Question } from '../../api/explain.js';
import type { Hop, Rules } from '../../rules/compile.js';
import { decide } from '../../rules/decision.js';
import { connectInputOf, matchInputOf } from '../../rules/match/input.js';
import { withheldFields } from '../../rules/direct/fields.js';
import { describeFallback } from '../fallback/fallbacks.js';
import { isOptional } from '../plan.js';
import { PlannedRequest } from '../planned-request.js';
import { asTunnel, exchangeFor } from './question.js';
import type { ChainState } from '../state.js';

/** What would happen to a request. It sends nothing and changes nothing. */
export function explain(rules: Rules, question: Question, state: ChainState): Explanation {
  const asked = exchangeFor(question);
  const { target } = asked;
  const tunnel = target.scheme === 'https' ? rules.tunnel.find(connectInputOf(target)) : undefined;
  const resourceType = asked.resourceTypes[0] ?? 'other';
  const fallback = state.fallbacks
    .inForce()
    .find(({ origin, session }) => origin === target.origin && session === asked.session);
  if (fallback && !tunnel && rules.chain.tunnelFallback) {
    const relayed = describeFallback(fallback);
    return {
      action: 'chain',
      resourceType,
      hops: [relayed.route],
      start: 'tunnel-fallback',
      relayed,
    };
  }
  const exchange = tunnel ? asTunnel(asked) : asked;
  const input = matchInputOf(exchange);

  const decision = decide(rules, input, state.isSpent);
  const { action, rule, filter } = decision;
  const request = new PlannedRequest(exchange, rules.chain, decision, state);
  const withinReach = request.takesChain ? [...new Set(request.plan.attempts)] : [];
  const isPrivate = (hop: Hop): boolean =>
    hop.anonymous &&
    isOptional(hop, request.plan) &&
    state.privateAssets.whySkipped(exchange) !== undefined;
  const skipped = withinReach.filter((hop) => request.skipsAsRefused(hop) || isPrivate(hop));
  const first = withinReach.find((hop) => !skipped.includes(hop));
  const anonymous = withinReach.filter((hop) => hop.anonymous);
  const withheld = anonymous.length > 0 ? withheldFields(exchange.headers) : [];
  const throttle = decision.hops.length > 0 ? rules.throttle.findAll(input) : [];
  return {
    action,
    resourceType,
    rule,
    list: filter && rule?.list,
    filter,
    hops: namesOf(withinReach),
    start: first && request.reasonToStartAt(first),
    visit: request.site,
    whyPaid: request.whyPaid(),
    skipped: unlessEmpty(namesOf(skipped)),
    anonymous: unlessEmpty(namesOf(anonymous)),
    withheld: unlessEmpty(withheld),
    overBudget: unlessEmpty(namesOf(decide(rules, input, () => false).hops.filter(state.isSpent))),
    tunnel,
    throttle: throttle.length > 0 ? throttle : undefined,
  };
}

function unlessEmpty(names: string[]): string[] | undefined {
  return names.length > 0 ? names : undefined;
}

function namesOf(hops: readonly Hop[]): string[] {
  return hops.map(({ name }) => name);
}

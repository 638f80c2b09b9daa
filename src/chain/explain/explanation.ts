import type { Explanation, Question } from '../../api/explain.js';
import type { Exchange } from '../../http/exchange.js';
import type { Routing, Stored } from '../../router/request-context.js';
import type { Hop, Rules } from '../../rules/compile.js';
import { decide } from '../../rules/decision.js';
import { connectInputOf, matchInputOf } from '../../rules/match/input.js';
import { withheldFields } from '../../rules/direct/fields.js';
import { describeFallback } from '../fallback/fallbacks.js';
import { asResourceType } from '../../rules/resource-types.js';
import { isOptional } from '../plan.js';
import { PlannedRequest } from '../planned-request.js';
import { caveatsOf } from './caveats.js';
import { asTunnel, exchangeFor, requestFor } from './question.js';
import type { ChainState } from '../state.js';

/** What may answer a request before the chain is asked. */
export interface Stores {
  readonly tapes: { isReplaying(session: string | undefined): boolean };
  readonly cache: { peek(exchange: Exchange, routing: Routing): Promise<Stored | undefined> };
}

/** What would happen to a request. It sends nothing and changes nothing. */
export async function explain(
  rules: Rules,
  question: Question,
  state: ChainState,
  { tapes, cache }: Stores,
): Promise<Explanation> {
  const { session } = exchangeFor(question);
  const asked = requestFor(question, state.requesterOf(session).visitor);
  const route = routeOf(rules, asked, state);
  const decision = decide(rules, matchInputOf(asked), state.isSpent);
  const isOnTape = route.action !== 'block' && tapes.isReplaying(session);
  const reachesCache = route.action !== 'block' && !isOnTape && !route.tunnel && !route.relayed;
  const stored = reachesCache ? await cache.peek(asked, { rules, decision }) : undefined;
  const type = asResourceType(question.resourceType ?? '');
  const inNewContext = routeOf(rules, requestFor(question), state);
  return {
    ...route,
    resourceType: type && asked.resourceTypes.includes(type) ? type : route.resourceType,
    servedBy: isOnTape ? 'tape' : stored === 'fresh' ? 'cache' : undefined,
    caveats: unlessEmpty(caveatsOf({ question, type, asked, route, inNewContext, stored })),
  };
}

function routeOf(rules: Rules, asked: Exchange, state: ChainState): Explanation {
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

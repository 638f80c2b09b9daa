import type { Explanation, Question } from '../api/explain.js';
import type { Hop, Rules } from '../rules/compile.js';
import { decide } from '../rules/decision.js';
import { connectInputOf, matchInputOf } from '../rules/match/input.js';
import { withheldFields } from './anonymous/fields.js';
import { allowedAttempts, hopKey, type UpstreamState } from './plan.js';
import { asTunnel, exchangeFor } from './question.js';

/** What would happen to a request. It sends nothing and changes nothing. */
export function explain(rules: Rules, question: Question, state: UpstreamState): Explanation {
  const asked = exchangeFor(question);
  const { target } = asked;
  const tunnel = target.scheme === 'https' ? rules.tunnel.find(connectInputOf(target)) : undefined;
  const exchange = tunnel ? asTunnel(asked) : asked;
  const input = matchInputOf(exchange);

  const { action, rule, hops } = decide(rules, input, state.isSpent);
  const withinReach = action === 'chain' ? [...new Set(allowedAttempts(hops, rules.chain))] : [];
  const isSkipped = (hop: Hop): boolean =>
    (rules.chain.learn && state.breakers.skips(target.name, hopKey(hop))) ||
    (hop.anonymous && state.privateAssets.includes(exchange));
  const anonymous = withinReach.filter((hop) => hop.anonymous);
  const withheld = anonymous.length > 0 ? withheldFields(exchange.headers) : [];
  return {
    action,
    resourceType: asked.resourceTypes[0] ?? 'other',
    rule,
    hops: namesOf(withinReach),
    skipped: unlessEmpty(namesOf(withinReach.slice(0, -1).filter(isSkipped))),
    anonymous: unlessEmpty(namesOf(anonymous)),
    withheld: unlessEmpty(withheld),
    overBudget: unlessEmpty(namesOf(decide(rules, input, () => false).hops.filter(state.isSpent))),
    tunnel,
  };
}

function unlessEmpty(names: string[]): string[] | undefined {
  return names.length > 0 ? names : undefined;
}

function namesOf(hops: readonly Hop[]): string[] {
  return hops.map(({ name }) => name);
}

// The hops in order, each with its price, its use and its budget.
import type { RouteStats, Stats } from '../api/stats.js';
import type { ChainConfig, HopConfig } from '../rules/schema.js';
import { colourOf } from './colours.js';
import { byId, html, patch, span, type Child } from './dom.js';
import { count, counted, money, percent, size } from './format.js';
import { hopsOf } from './hops.js';
import { describeMatcher } from './matchers.js';
import { badge, bar, note } from './widgets.js';

const NEARLY_SPENT = 0.8;
const MAX_PATTERN_LENGTH = 20;

export function showChain(chain: ChainConfig, { routes, spent }: Stats): void {
  const usage = new Map(Object.entries(routes));
  patch(byId('hops'), ...hopsOf(chain).map((hop) => hopItem(hop, usage.get(hop.name), spent.cost)));
  patch(byId('chain-settings'), chain.hops.length > 0 && describeSettings(chain));
  byId('no-chain').hidden = chain.hops.length > 0;
}

function hopItem(hop: HopConfig, usage: RouteStats | undefined, totalCost: number): HTMLElement {
  const { name, costPerGb, onlyApplies, backoffStatuses } = hop;
  return html(
    'li',
    { class: colourOf(name) },
    html(
      'div',
      { class: 'spread' },
      html('strong', {}, name),
      usage !== undefined && usage.cost > 0 && html('b', {}, money(usage.cost, totalCost)),
    ),
    note(describeExit(hop), costPerGb !== undefined && ` · ${costPerGb} per GB`),
    hop.anonymous && note('Anonymous: sends no cookies, credentials or custom fields.'),
    onlyApplies && note('Only for ', describeMatcher(onlyApplies, MAX_PATTERN_LENGTH)),
    backoffStatuses && note(describeStatuses(backoffStatuses)),
    hop.backoffOn && note(describeSigns(hop.backoffOn)),
    hop.rotate && note(`Rotate: ${hop.rotate}.`),
    usage && note(describeUsage(usage)),
    ...(usage?.budget ? budgetParts(usage.budget, colourOf(name)) : []),
  );
}

function describeExit({ proxyUrl, select = 'sticky', tries = 1 }: HopConfig): string {
  if (proxyUrl === null) return 'Direct, from your own address';
  if (typeof proxyUrl === 'string' && /:\d+-\d+\/?$/.test(proxyUrl))
    return `Pool of ports, ${select}`;
  if (typeof proxyUrl === 'string') return `One end proxy${tries > 1 ? `, ${tries} tries` : ''}`;
  return `Pool of ${count(proxyUrl.length)}, ${select}${tries > 1 ? `, ${tries} tries` : ''}`;
}

function describeUsage({ attempts, backoffs, bytesSent, bytesReceived }: RouteStats): string {
  const parts = [counted(attempts, 'attempt'), counted(backoffs, 'backoff')];
  return [size(bytesSent + bytesReceived), ...parts].join(' · ');
}

function budgetParts(budget: NonNullable<RouteStats['budget']>, colour: string): Child[] {
  const allowed = budget.gb * 1e9;
  const share = budget.spent ? 1 : budget.usedBytes / allowed;
  const period = budget.per === 'day' ? 'today' : 'this month';
  const severity = share < NEARLY_SPENT ? 'plain' : 'warn';
  return [
    html(
      'div',
      { class: 'spread budget' },
      span('note', `Budget: ${size(budget.usedBytes)} of ${size(allowed)} ${period}`),
      budget.spent ? badge('bad', 'spent') : badge(severity, percent(share)),
    ),
    bar([share, budget.spent ? 'bad-colour' : colour]),
  ];
}

function describeStatuses(statuses: readonly (number | string)[]): string {
  return `Backs off on ${statuses.length > 0 ? statuses.join(', ') : 'no status'}.`;
}

function describeSigns(signs: NonNullable<HopConfig['backoffOn']>): string {
  const own = counted(signs.filter((sign) => sign !== 'known').length, 'sign');
  return `Looks for ${own} of yours, ${signs.includes('known') ? 'and' : 'but not'} the built-in ones.`;
}

function describeSettings(chain: ChainConfig): string {
  const { backoffStatuses, maxBackoffs, backoffOnConnectError, backoffUnsafeMethods } = chain;
  return [
    backoffStatuses ? describeStatuses(backoffStatuses) : 'A refusal moves on to the next hop.',
    chain.backoffOn && describeSigns(chain.backoffOn),
    chain.visits === false && 'Each request is decided alone.',
    maxBackoffs !== undefined && `At most ${counted(maxBackoffs, 'backoff')} a request.`,
    backoffOnConnectError && 'Failed connections back off too.',
    backoffUnsafeMethods && 'POST and PATCH are replayed after a 5xx.',
    chain.tunnelFallback && 'A host that refuses every exit is relayed unread.',
    `Learning is ${chain.learn ? 'on' : 'off'}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

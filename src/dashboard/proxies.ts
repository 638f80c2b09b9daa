// How each end proxy is doing, the worst first, and which hosts are known to refuse which hops.
import type { Learned, Proxies, ProxyHealth } from '../api/proxies.js';
import { json } from './api.js';
import { routeLabel } from './colours.js';
import { byId, html, patch, span } from './dom.js';
import { count, counted, duration, timeOfDay } from './format.js';
import { Pager, pagesOf } from './pager.js';
import { wireProxyCheck } from './proxy-check.js';
import { badge, note, say, type Severity } from './widgets.js';

type State = ProxyHealth['state'];

/** In the order in which they are listed. */
const SEVERITIES: Record<State, Severity> = {
  unreachable: 'bad',
  resting: 'bad',
  refusing: 'warn',
  healthy: 'good',
  untried: 'plain',
};

export class ProxiesPanel {
  private readonly members = new Pager<ProxyHealth>(byId('proxies-pager'), {
    noun: 'end proxies',
    pageSize: 6,
    show: (page) => patch(byId('proxies-list'), ...page.map(memberRow)),
  });

  private readonly breakers = new Pager<Learned>(byId('learned-pager'), {
    noun: 'hosts',
    pageSize: 6,
    show: (page) => patch(byId('learned-list'), ...page.map(learnedRow)),
  });

  constructor() {
    wireProxyCheck(() => this.members.turnTo(0));
  }

  /** A pool may be long, so the daemon filters and pages it. */
  load(isLearning: boolean): Promise<void> {
    return this.members.set(async (search, offset, limit) => {
      const query = new URLSearchParams({
        search,
        offset: `${offset}`,
        limit: `${limit}`,
        order: 'worst',
      });
      const {
        proxies,
        learned,
        matching = 0,
        states = {},
      } = await json<Proxies>(`proxies?${query}`);
      const total = Object.values(states).reduce((sum, members) => sum + members, 0);
      showTally(states);
      say(byId('no-proxies'), total === 0 ? 'The chain has no end proxy.' : '');
      byId('check-form').hidden = total === 0;
      await this.showLearned(learned, isLearning);
      return { items: proxies, matching, total };
    });
  }

  private async showLearned(learned: readonly Learned[], isLearning: boolean): Promise<void> {
    const sorted = learned.toSorted((a, b) => (a.host < b.host ? -1 : 1));
    await this.breakers.set(
      pagesOf(sorted, ({ host, hop, proxyUrl = '' }) => `${host} ${hop} ${proxyUrl}`),
    );
    const nothing = isLearning
      ? 'Nothing yet. A hop that a host keeps refusing will be skipped for that host.'
      : 'Learning is off. With --learn, a hop that a host keeps refusing is skipped for that host.';
    say(byId('nothing-learned'), learned.length === 0 ? nothing : '');
  }
}

function showTally(states: Record<string, number>): void {
  const badges = Object.entries(SEVERITIES).map(([state, severity]) => {
    const members = states[state];
    return members !== undefined && badge(severity, `${count(members)} ${state}`);
  });
  patch(byId('proxies-tally'), ...badges);
}

function memberRow(member: ProxyHealth): HTMLElement {
  const { hop, proxyUrl, state, attempts, failures, latencyMs, lastError, restingUntil } = member;
  const facts = [
    counted(attempts, 'attempt'),
    counted(failures, 'failure'),
    latencyMs !== undefined && duration(latencyMs),
    restingUntil && `rests until ${timeOfDay(restingUntil)}`,
  ];
  return html(
    'li',
    {},
    html('div', { class: 'spread' }, span('mono', proxyUrl), badge(SEVERITIES[state], state)),
    note(routeLabel(hop), ` · ${facts.filter(Boolean).join(' · ')}`),
    state !== 'healthy' && lastError !== undefined && note(lastError),
  );
}

function learnedRow({ host, hop, proxyUrl, traffic, refusals, nextProbe }: Learned): HTMLElement {
  return html(
    'li',
    {},
    html('div', { class: 'spread' }, span('mono', host), span('note', 'skips ', routeLabel(hop))),
    traffic === 'assets' && note('Only for assets'),
    proxyUrl !== undefined && note(`Only the member ${proxyUrl}`),
    note(`${counted(refusals, 'refusal')} · tried again from ${timeOfDay(nextProbe)}`),
  );
}

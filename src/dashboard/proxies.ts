// How each end proxy is doing, the worst first, and which hosts refuse a hop or our handshake.
import type { Learned, Proxies, ProxyHealth, RelayedHost } from '../api/proxies.js';
import { json } from './api.js';
import { routeLabel } from './colours.js';
import { byId, html, patch, span } from './dom.js';
import { count, counted, duration, timeOfDay } from './format.js';
import { Pager, pagesOf } from './pager.js';
import { wireProxyCheck } from './proxy-check.js';
import { describeRelay } from './start-reasons.js';
import { badge, note, type Severity } from './widgets.js';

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

  private readonly relays = new Pager<RelayedHost>(byId('relayed-pager'), {
    noun: 'relayed hosts',
    pageSize: 4,
    show: (page) => patch(byId('relayed-list'), ...page.map(relayedRow)),
  });

  constructor() {
    wireProxyCheck(() => this.members.turnTo(0));
  }

  /** A pool may be long, so the daemon filters and pages it. */
  load(): Promise<void> {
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
        relayed = [],
        matching = 0,
        states = {},
      } = await json<Proxies>(`proxies?${query}`);
      const total = Object.values(states).reduce((sum, members) => sum + members, 0);
      showTally(states);
      byId('proxies').hidden = byId('proxies-link').hidden = total === 0;
      await this.showLearned(learned);
      await this.showRelayed(relayed);
      return { items: proxies, matching, total };
    });
  }

  private async showLearned(learned: readonly Learned[]): Promise<void> {
    const sorted = learned.toSorted(byHost);
    await this.breakers.set(
      pagesOf(sorted, ({ host, hop, proxyUrl = '' }) => `${host} ${hop} ${proxyUrl}`),
    );
    byId('learned').hidden = learned.length === 0;
  }

  private async showRelayed(relayed: readonly RelayedHost[]): Promise<void> {
    await this.relays.set(
      pagesOf(relayed.toSorted(byHost), ({ host, session, client, route }) =>
        [host, session, client, route].join(' '),
      ),
    );
    byId('relayed').hidden = relayed.length === 0;
  }
}

function byHost(a: { host: string }, b: { host: string }): number {
  return a.host < b.host ? -1 : 1;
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

function relayedRow(relayed: RelayedHost): HTMLElement {
  const { host, route, exit } = relayed;
  const way = span('note', 'by ', routeLabel(route), exit && `, exit ${exit}`);
  return html(
    'li',
    {},
    html('div', { class: 'spread' }, span('mono', host), way),
    note(describeRelay(relayed)),
  );
}

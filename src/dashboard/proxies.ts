// How each end proxy is doing, the worst first, and which hosts are known to refuse which hops.
import type { Learned, Proxies, ProxyHealth } from '../api/proxies.js';
import { routeLabel } from './colours.js';
import { byId, html, patch, span } from './dom.js';
import { count, counted, duration, timeOfDay } from './format.js';
import { Pager } from './pager.js';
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
    textOf: ({ hop, proxyUrl, state }) => `${hop} ${proxyUrl} ${state}`,
    show: (page) => patch(byId('proxies-list'), ...page.map(memberRow)),
  });

  private readonly breakers = new Pager<Learned>(byId('learned-pager'), {
    noun: 'hosts',
    pageSize: 6,
    textOf: ({ host, hop, proxyUrl = '' }) => `${host} ${hop} ${proxyUrl}`,
    show: (page) => patch(byId('learned-list'), ...page.map(learnedRow)),
  });

  show({ proxies, learned }: Proxies, isLearning: boolean): void {
    const groups = Object.entries(SEVERITIES)
      .map(([state, severity]) => ({
        state,
        severity,
        all: proxies.filter((one) => one.state === state),
      }))
      .filter(({ all }) => all.length > 0);
    const tally = groups.map(({ state, severity, all }) =>
      badge(severity, `${count(all.length)} ${state}`),
    );
    patch(byId('proxies-tally'), ...tally);
    this.members.set(groups.flatMap(({ all }) => all));
    say(byId('no-proxies'), proxies.length === 0 ? 'The chain has no end proxy.' : '');

    this.breakers.set(learned.toSorted((a, b) => (a.host < b.host ? -1 : 1)));
    const nothing = isLearning
      ? 'Nothing yet. A hop that a host keeps refusing will be skipped for that host.'
      : 'Learning is off. With --learn, a hop that a host keeps refusing is skipped for that host.';
    say(byId('nothing-learned'), learned.length === 0 ? nothing : '');
  }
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

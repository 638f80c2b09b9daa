// Named sessions: the exit and cost of each, with a way to see its traffic and to rotate it.
import type { SessionInfo, SessionList } from '../api/sessions.js';
import { json, reasonFor, send } from './api.js';
import { routeLabel } from './colours.js';
import { byId, html, patch, span } from './dom.js';
import { counted, money, size } from './format.js';
import { KeyedList } from './keyed-list.js';
import { Pager, pagesOf } from './pager.js';
import { badge, note, say } from './widgets.js';

export class SessionsPanel {
  private readonly rows = new KeyedList<SessionInfo>(
    byId('sessions-list'),
    ({ name }) => name,
    ({ name }) => this.row(name),
    ({ firstElementChild: facts }, session) => facts && patch(facts, ...factsOf(session)),
  );

  private readonly pager = new Pager<SessionInfo>(byId('sessions-pager'), {
    noun: 'sessions',
    pageSize: 6,
    show: (page) => this.rows.show(page),
  });

  constructor(private readonly showTraffic: (session: string) => void) {}

  async load(): Promise<void> {
    const { sessions } = await json<SessionList>('sessions');
    byId('sessions').hidden = sessions.length === 0;
    patch(byId('sessions-count'), counted(sessions.length, 'session'));
    // By name, so that a row does not move from under the pointer as its figures change.
    const sorted = sessions.toSorted((a, b) => (a.name < b.name ? -1 : 1));
    await this.pager.set(
      pagesOf(sorted, ({ name, label, hop, proxy, exit }) =>
        [name, label, hop, proxy, exit].join(' '),
      ),
    );
  }

  private row(name: string): HTMLElement {
    const button = (text: string, label: string, action: () => void): HTMLElement => {
      const element = html('button', { type: 'button', 'aria-label': label }, text);
      element.addEventListener('click', action);
      return element;
    };
    return html(
      'li',
      {},
      html('div'),
      button('Requests', `Show the requests of ${name}`, () => this.showTraffic(name)),
      button('Rotate', `Rotate ${name}`, () => void this.rotate(name)),
    );
  }

  private async rotate(name: string): Promise<void> {
    const news = byId('sessions-news');
    try {
      await send(`sessions/${encodeURIComponent(name)}/rotate`, { method: 'POST' });
      await this.load();
      say(news, `The next request of ${name} takes a new exit.`);
    } catch (error) {
      say(news, `Not rotated. ${reasonFor(error)}`);
    }
  }
}

function factsOf(session: SessionInfo): HTMLElement[] {
  const { name, proxyUrl, vars, pinned, hop, proxy, exit, requests, paidBytes, cost } = session;
  const facts = [
    session.label && `label ${session.label}`,
    proxy,
    counted(requests, 'request'),
    `${size(paidBytes)} paid`,
    cost > 0 && `cost ${money(cost)}`,
    !session.staticDirect && 'skips anonymous hops',
    ...Object.entries(vars).map(([key, value]) => `${key} ${value}`),
    proxyUrl && `port ${new URL(proxyUrl).port}`,
    exit && `exit ${exit}`,
  ];
  return [
    html('div', {}, span('mono', name), ' ', pinned && badge('plain', 'pinned')),
    note(hop === null ? 'No exit yet' : routeLabel(hop), ` · ${facts.filter(Boolean).join(' · ')}`),
  ];
}

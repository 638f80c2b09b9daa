// The queues in which throttle rules now hold requests back.
import type { ThrottleQueue, ThrottleStats } from '../api/throttles.js';
import { byId, html, patch, span } from './dom.js';
import { count, counted, timeOfDay } from './format.js';
import { describeRule } from './matchers.js';
import { Pager, pagesOf } from './pager.js';
import type { FindRule } from './rules.js';
import { badge, note } from './widgets.js';

/** Queues empty and fill all the time, and the page should not jump with them. */
const LINGER_MS = 10_000;

export class WaitingPanel {
  private lastBusyAt = -Infinity;
  private readonly pager = new Pager<ThrottleQueue>(byId('waiting-pager'), {
    noun: 'queues',
    pageSize: 4,
    show: (page) => patch(byId('waiting-list'), ...page.map((queue) => this.row(queue))),
  });

  constructor(private readonly findRule: FindRule) {}

  show({ waiting, queues }: ThrottleStats = { waiting: 0, queues: [] }): void {
    const busy = queues.filter((queue) => queue.waiting > 0 || queue.pausedUntil);
    if (busy.length > 0) this.lastBusyAt = performance.now();
    byId('waiting').hidden = performance.now() - this.lastBusyAt > LINGER_MS;
    patch(byId('waiting-count'), counted(waiting, 'request'));
    void this.pager.set(pagesOf(busy, ({ key }) => key));
  }

  private row({ rule: id, key, waiting, inFlight, pausedUntil }: ThrottleQueue): HTMLElement {
    const rule = this.findRule('throttle', id);
    return html(
      'li',
      {},
      html(
        'div',
        { class: 'spread' },
        span('mono', key),
        badge('warn', `${count(waiting)} waiting`),
      ),
      note(`${count(inFlight)} in flight`, rule && ' · ', rule && describeRule(rule)),
      pausedUntil && note(`Paused until ${timeOfDay(pausedUntil)}, by the site’s Retry-After`),
    );
  }
}

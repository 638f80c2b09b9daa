// The top of the page: what was saved and spent, and what became of the requests.
import type { Stats } from '../api/stats.js';
import { byId, html, patch } from './dom.js';
import { count, dateAndTime, money, percent, size } from './format.js';
import { bar } from './widgets.js';

/** With no price anywhere, bytes stand in for money. */
export function showSummary(stats: Stats, isPriced: boolean): void {
  const measure = isPriced ? 'cost' : 'bytes';
  const saved = stats.saved[measure];
  const spent = stats.spent[measure];
  const total = saved + spent;
  const format = (amount: number): string =>
    isPriced ? money(amount, Math.max(saved, spent)) : size(amount);
  const bytesOf = ({ bytes }: Stats['saved']): string => (isPriced ? size(bytes) : 'Bytes');

  patch(byId('saved'), format(saved));
  patch(byId('spent'), format(spent));
  patch(byId('saved-detail'), `${bytesOf(stats.saved)} direct or from the cache`);
  patch(byId('spent-detail'), `${bytesOf(stats.spent)} through end proxies`);
  patch(byId('split'), bar([saved / total, 'free-0'], [spent / total, 'spent-colour']));

  const share = html('strong', {}, percent(total > 0 ? saved / total : 0));
  const whole = isPriced ? `off a bill of ${format(total)}` : `of ${format(total)} saved`;
  patch(byId('share'), share, ` ${whole}, since ${dateAndTime(stats.since)}`);
  byId('currency').hidden = !isPriced;
  byId('unpriced').hidden = isPriced;
  showCounters(stats);
}

function showCounters({ requests, backoffs, blocked, failed, cache }: Stats): void {
  patch(byId('count-requests'), count(requests));
  patch(byId('count-backoffs'), count(backoffs));
  patch(byId('count-blocked'), count(blocked));
  patch(byId('count-failed'), count(failed));
  patch(byId('count-cache-hits'), count(cache.hits));
  patch(byId('count-cache-bytes'), size(cache.bytes));
  byId('count-failed').classList.toggle('alarming', failed > 0);
}

import type { Logger } from 'pino';
import { Cooldown } from '../common/cooldown.js';
import { MINUTE_MS } from '../common/time.js';
import type { Exchange } from '../http/exchange.js';
import { isPage } from '../http/initiator.js';
import type { ProxyError } from '../http/proxy-error.js';
import type { TrafficRecord } from '../usage/traffic-log.js';

/** Logs pages that end refused or failed: once a minute for each host, and with no query. */
export class LostPages {
  private readonly cooldown = new Cooldown(MINUTE_MS);

  constructor(private readonly log: Logger) {}

  note(exchange: Exchange, record: TrafficRecord, failure: ProxyError | undefined): void {
    const { action, asset, refused, method, status, session, label, attempts } = record;
    const hasFailed = failure !== undefined && failure.kind !== 'client-gone' && action !== 'block';
    if (!refused && !hasFailed) return;
    // An HTTP client's pages have no type.
    if (!isPage(exchange) && (asset || record.resourceType !== 'other')) return;
    if (!this.cooldown.admits(exchange.target.name)) return;

    const url = record.url.replace(/[?#;].*/s, '');
    // A tape's miss quotes the query.
    const error = failure?.kind === 'not-on-tape' ? 'it is not on the tape' : failure?.message;
    this.log.info(
      { method, url, status, error, session, label, attempts },
      refused ? 'a page was refused' : 'a page failed',
    );
  }
}

// Completes a certificate chain as browsers do, from the address in a certificate's Authority
// Information Access (RFC 5280 section 4.2.2.1). OpenSSL still verifies the whole chain.
import { LRUCache } from 'lru-cache';
import { GrowingBuffer } from '../common/bytes.js';
import type { Cancellation } from '../common/cancellation.js';
import { ignore } from '../common/errors.js';
import { KiB } from '../common/limits.js';
import { HOUR_MS } from '../common/time.js';
import { discard, type Exchange, type Reply } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import { ownRequest } from '../http/own-request.js';
import { ProxyError } from '../http/proxy-error.js';
import { parseAbsoluteUrl } from '../http/target.js';
import type { Destination } from './dial/dial.js';
import type { DialedSocket, Dialer } from './dial/dialer.js';
import { intermediatesIn } from './issuer-file.js';
import type { Route } from './route.js';

type Send = (exchange: Exchange, route: Route) => Promise<Reply>;

const MAX_DEPTH = 3;
const MAX_REDIRECTS = 2;
const MAX_BYTES = 64 * KiB;
const FETCH_MS = 10_000;
const MAX_ENTRIES = 1_000;
const RETRY_FAILED_MS = 60_000;

/** A dialer that fetches the intermediates which an origin leaves out. */
export class ChainCompletingDialer implements Pick<Dialer, 'open'> {
  private readonly byOrigin = new LRUCache<string, string[]>({
    max: MAX_ENTRIES,
    ttl: 24 * HOUR_MS,
  });
  private readonly byUrl = new LRUCache<string, string>({ max: MAX_ENTRIES, ttl: 24 * HOUR_MS });
  /** Fetches that are under way or have failed, by route, since another route may do better. */
  private readonly fetches = new LRUCache<string, Promise<string | undefined>>({
    max: MAX_ENTRIES,
    ttl: RETRY_FAILED_MS,
  });

  constructor(
    private readonly dialer: Dialer,
    private readonly send: Send,
    private readonly isBlocked: (exchange: Exchange) => boolean,
  ) {}

  async open(
    destination: Destination,
    use: Exchange['kind'],
    cancellation: Cancellation,
  ): Promise<DialedSocket> {
    const known = this.byOrigin.get(destination.target.origin);
    if (!known) return this.openCompleting(destination, use, cancellation);
    try {
      return await this.dialer.open({ ...destination, intermediates: known }, use, cancellation);
    } catch (error) {
      if (ProxyError.from(error).kind !== 'certificate') throw error;
      // The site has a new chain, or these were forged to spoil it.
      this.byOrigin.delete(destination.target.origin);
      return this.openCompleting(destination, use, cancellation);
    }
  }

  close(): void {
    this.dialer.close();
  }

  private async openCompleting(
    destination: Destination,
    use: Exchange['kind'],
    cancellation: Cancellation,
  ): Promise<DialedSocket> {
    const { origin } = destination.target;
    let intermediates: string[] = [];
    const fetched = new Map<string, string>();
    const hopDeadline = Date.now() + (destination.timeoutMs ?? Infinity);
    for (let depth = 0; ; depth++) {
      try {
        const completed =
          intermediates.length > 0 ? { ...destination, intermediates } : destination;
        const dialed = await this.dialer.open(completed, use, cancellation);
        // They came over plain HTTP, so only those that have completed a chain are shared.
        for (const [url, issuer] of fetched) this.byUrl.set(url, issuer);
        if (intermediates.length > 0) this.byOrigin.set(origin, intermediates);
        return dialed;
      } catch (error) {
        const url = error instanceof ProxyError ? error.details.issuerUrl : undefined;
        const issuer =
          url && depth < MAX_DEPTH && (await this.issuerAt(url, destination, hopDeadline));
        if (!issuer || intermediates.includes(issuer) || cancellation.cancelled) {
          for (const tried of fetched.keys()) this.byUrl.delete(tried);
          throw url && Date.now() >= hopDeadline ? tooLate(destination) : error;
        }
        intermediates = [...intermediates, issuer];
        fetched.set(url, issuer);
      }
    }
  }

  private async issuerAt(
    url: string,
    destination: Destination,
    hopDeadline: number,
  ): Promise<string | undefined> {
    const known = this.byUrl.get(url);
    if (known) return known;
    const key = `${destination.attribution.route}\n${destination.proxy?.id}\n${url}`;
    let fetching = this.fetches.get(key);
    if (!fetching) {
      fetching = this.download(url, Math.min(Date.now() + FETCH_MS, hopDeadline), destination)
        .then(intermediatesIn)
        .catch(() => {
          // The next request has time of its own.
          if (Date.now() >= hopDeadline) this.fetches.delete(key);
          return undefined;
        });
      this.fetches.set(key, fetching);
    }
    return fetching;
  }

  private async download(
    first: string,
    deadline: number,
    { proxy, attribution, key, isSpent, maxConnections }: Destination,
  ): Promise<Buffer> {
    const route: Route = {
      proxy,
      attribution,
      isSpent,
      maxConnections,
      tunnelKey: key,
      isExitRetired: () => true,
      spareConnections: 0,
    };
    let url = first;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const located = parseAbsoluteUrl(url);
      // A fetch over TLS could need a chain completed in its turn.
      if (located?.target.scheme !== 'http') break;
      const exchange = ownRequest(located.target, located.path);
      if (this.isBlocked(exchange)) break;
      // A timer may fire a millisecond before the clock says so.
      const timer = setTimeout(() => exchange.cancellation.cancel(), deadline - Date.now() + 2);
      try {
        const reply = await this.send(exchange, route);
        if (reply.status === 200) return await readSmall(reply);
        discard(reply);
        const location = headerValue(reply.headers, 'location');
        if (location === undefined) break;
        url = new URL(location, url).href;
      } finally {
        clearTimeout(timer);
      }
    }
    throw new Error('no certificate is there');
  }
}

function tooLate({ target }: Destination): ProxyError {
  const what = "left out an intermediate certificate, which did not come within the hop's timeout";
  return new ProxyError('connect-timeout', `${target.authority} ${what}`, { stage: 'origin' });
}

async function readSmall({ body }: Reply): Promise<Buffer> {
  const file = new GrowingBuffer();
  for await (const chunk of Buffer.isBuffer(body) ? [body] : body.on('error', ignore)) {
    file.append(chunk as Buffer);
    if (file.length > MAX_BYTES) throw new Error('too large for a certificate');
  }
  return file.bytes;
}

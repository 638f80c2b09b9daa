import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { sha256 } from '../../common/hash.js';
import { SlowStart, type Release } from '../../common/slow-start.js';
import { HOUR_MS } from '../../common/time.js';
import type { Exchange } from '../../http/exchange.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Judged } from '../verdict.js';
import type { TrafficKind } from './breakers.js';
import { waitAfter } from './probe-schedule.js';

const MAX_OUTAGES = 10_000;
const REQUESTS_TO_CONFIRM = 3;
const MAX_WAIT_MS = 1_000;

interface Outage {
  readonly refusal: string;
  requests: number;
  probes: number;
  probeAt: number;
}

/** For `learn`: the hosts and URLs that every hop refuses alike, so that a backoff buys nothing. */
export class Outages {
  private readonly outages = new LRUCache<string, Outage>({ ...atMost(MAX_OUTAGES), ttl: HOUR_MS });
  private readonly slowStart = new SlowStart(REQUESTS_TO_CONFIRM, MAX_WAIT_MS);

  constructor(private readonly now: () => number = () => Date.now()) {}

  /** Whether to stop at this refusal. If a probe is due, the request becomes the probe and goes on. */
  explains(exchange: Exchange, traffic: TrafficKind, refused: Judged): boolean {
    const outage = this.outages.get(keyFor(exchange, traffic, refused));
    if (outage?.refusal !== refusalOf(refused) || outage.requests < REQUESTS_TO_CONFIRM)
      return false;
    if (this.now() < outage.probeAt) return true;
    outage.probeAt = this.now() + waitAfter(++outage.probes);
    return false;
  }

  /** Lets a few of a burst back off first, as their answers may show that it is of no use. */
  waitForTurn({ target }: Exchange): Promise<Release> {
    return this.slowStart.acquire(target.name);
  }

  /** `refusals` are the paid attempts of a request that ran out of hops. */
  noteRefused(exchange: Exchange, traffic: TrafficKind, refusals: readonly Judged[]): void {
    const [first, second] = refusals;
    if (!first || !second) return;
    const refusal = refusalOf(first);
    if (refusals.some((other) => refusalOf(other) !== refusal)) return;

    const key = keyFor(exchange, traffic, first);
    const known = this.outages.get(key);
    const outage =
      known?.refusal === refusal ? known : { refusal, requests: 0, probes: 0, probeAt: 0 };
    if (++outage.requests === REQUESTS_TO_CONFIRM) outage.probeAt = this.now() + waitAfter(0);
    this.outages.set(key, outage);
  }

  noteSuccess(exchange: Exchange, traffic: TrafficKind): void {
    if (this.outages.size === 0) return;
    this.outages.delete(hostKey(exchange, traffic));
    this.outages.delete(sha256(exchange.url));
  }
}

function refusalOf({ outcome, sign }: Judged): string {
  return outcome instanceof ProxyError ? outcome.kind : `${outcome.status} ${sign}`;
}

/** A 429, a 5xx or a failure to connect is about the host. Any other refusal is about its URL. */
function keyFor(exchange: Exchange, traffic: TrafficKind, { outcome: { status } }: Judged): string {
  const isHostWide = status === 429 || (status >= 500 && status < 600);
  return isHostWide ? hostKey(exchange, traffic) : sha256(exchange.url);
}

function hostKey({ target }: Exchange, traffic: TrafficKind): string {
  return `${target.name} ${traffic}`;
}

// A request that an end proxy hands back to us would circle for ever. Over TLS we recognise our own
// certificate. Plain requests and tunnels carry no marker, as origins would see it. When many
// identical ones are in flight, a probe is sent through the end proxy to see whether it arrives here.
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { describeProxy, type EndProxy } from '../common/end-proxy.js';
import { LOOP_PROBE_SUFFIX } from '../common/own-hosts.js';
import { ProxyError } from '../http/proxy-error.js';

const PROBE_THRESHOLD = 128;
const LOOP_REMEMBERED_MS = 5_000;
const PROBE_INTERVAL_MS = 600_000;

export class LoopDetector {
  private readonly suffix = `.${randomBytes(8).toString('hex')}${LOOP_PROBE_SUFFIX}`;
  private readonly inFlightByUrl = new Map<string, number>();
  private readonly probed = new LRUCache<string, true>({ max: 1_000, ttl: PROBE_INTERVAL_MS });
  private readonly looping = new LRUCache<string, true>({ max: 1_000, ttl: LOOP_REMEMBERED_MS });

  /** Counts a request until the returned function is called. Throws if the end proxy loops. */
  enter(proxy: EndProxy, url: string, probe: (host: string) => void): () => void {
    if (this.looping.has(proxy.id)) {
      const name = describeProxy(proxy);
      throw new ProxyError('loop', `the end proxy ${name} leads back to this daemon, in a loop`);
    }
    const count = (this.inFlightByUrl.get(url) ?? 0) + 1;
    this.inFlightByUrl.set(url, count);
    if (count >= PROBE_THRESHOLD && !this.probed.has(proxy.id)) {
      this.probed.set(proxy.id, true);
      probe(proxy.id + this.suffix);
    }
    return () => {
      const left = (this.inFlightByUrl.get(url) ?? 1) - 1;
      if (left > 0) this.inFlightByUrl.set(url, left);
      else this.inFlightByUrl.delete(url);
    };
  }

  /** Whether this host is one of our probes. If so, its end proxy is marked as looping. */
  catchProbe(host: string): boolean {
    if (!host.endsWith(this.suffix)) return false;
    const proxyId = host.slice(0, -this.suffix.length);
    this.looping.set(proxyId, true);
    this.probed.delete(proxyId);
    return true;
  }
}

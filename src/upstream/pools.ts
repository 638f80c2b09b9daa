import { LIMITS } from '../common/limits.js';
import type { ClientConnection } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Connection } from './connection.js';
import type { Destination } from './dial/dial.js';
import type { Dialer } from './dial/dialer.js';
import type { Fingerprint } from './dial/fingerprint.js';
import type { HttpVersions } from './http-versions.js';
import { Http1Connection } from './http1/connection.js';
import { Backlog } from './http2/backlog.js';
import { Http2Connection, type Http2Peer } from './http2/connection.js';
import { Pool, type Opener } from './pool.js';

/** As many as a browser opens to a host that speaks HTTP/1.1. */
export const CONNECTIONS_PER_CLIENT = 6;
const SWEEP_MS = 1_000;
/** A burst of new hosts must not outrun the timer. */
const NEW_POOLS_PER_SWEEP = 64;

/** Every pool by its destination's key, and the bound on idle connections over all of them. */
export class Pools {
  private readonly pools = new Map<string, Pool>();
  /** The pools that each client began, whose exits may end with it. */
  private readonly begunBy = new WeakMap<ClientConnection, Set<Pool>>();
  private readonly siblings = new WeakMap<Pool, Set<Pool>>();
  private readonly timer = setInterval(() => this.sweep(), SWEEP_MS).unref();
  private readonly backlog = new Backlog();
  private created = 0;

  constructor(
    private readonly dialer: Pick<Dialer, 'open'>,
    private readonly fingerprint: Fingerprint,
    private readonly versions: HttpVersions,
  ) {}

  for(destination: Destination, client: ClientConnection): Pool {
    let pool = this.pools.get(destination.key);
    if (!pool) {
      if (++this.created % NEW_POOLS_PER_SWEEP === 0) this.sweep();
      pool = new Pool(
        this.openerFor(destination),
        destination.target.scheme === 'https',
        destination.isExitRetired,
        destination.isBound ? 1 : CONNECTIONS_PER_CLIENT,
      );
      this.pools.set(destination.key, pool);
      if (destination.proxy) this.checkWhenClosed(client, pool);
    }
    return pool;
  }

  close(): void {
    clearInterval(this.timer);
    for (const pool of this.pools.values()) pool.close();
  }

  /** A tunnel that waited for the next sweep would count against the vendor's plan meanwhile. */
  private checkWhenClosed(client: ClientConnection, pool: Pool): void {
    const pools = this.begunBy.get(client) ?? new Set();
    if (!this.begunBy.has(client))
      client.once?.('close', () => pools.forEach((one) => one.closeIdleIfRetired()));
    this.begunBy.set(client, pools.add(pool));
    this.siblings.set(pool, pools);
  }

  private openerFor(destination: Destination): Opener {
    const { target } = destination;
    const { versions } = this;
    const peer: Http2Peer = {
      origin: target.origin,
      fingerprint: this.fingerprint,
      backlog: this.backlog,
      fallBack: () => versions.noteFailureInHttp2(target),
    };
    return async ({ route }, events, cancellation, queue) => {
      const requiresHttp1 = destination.requiresHttp1 ?? versions.failsInHttp2(target);
      const wanted = { ...destination, ...route, requiresHttp1, queue };
      const dialed = await this.dialer
        .open(wanted, 'request', cancellation)
        .catch((error: unknown) => {
          // It may speak nothing but HTTP/2.
          if (requiresHttp1 && ProxyError.from(error).kind === 'tls') versions.forget(target);
          throw error;
        });
      if (target.scheme === 'https' && !requiresHttp1) versions.noteChoice(target, dialed.isHttp2);
      const connection = dialed.isHttp2
        ? new Http2Connection(dialed, peer, events)
        : new Http1Connection(dialed, events);
      dialed.lease.holder = connection;
      return { connection, isHttp2: dialed.isHttp2 };
    };
  }

  private sweep(): void {
    const now = Date.now();
    const idle: [number, Connection][] = [];
    for (const [key, pool] of this.pools) {
      if (pool.isUnused) {
        this.pools.delete(key);
        this.siblings.get(pool)?.delete(pool);
      }
      pool.closeIdleIfRetired();
      for (const connection of pool.connections) {
        const { idleUntil } = connection;
        if (idleUntil === undefined) continue;
        if (idleUntil <= now) connection.close();
        else idle.push([idleUntil, connection]);
      }
    }
    if (idle.length <= LIMITS.idleUpstreamConnections) return;
    idle.sort(([a], [b]) => b - a);
    for (const [, connection] of idle.slice(LIMITS.idleUpstreamConnections)) connection.close();
  }
}

import { LIMITS } from '../common/limits.js';
import type { Connection } from './connection.js';
import type { Destination } from './dial/dial.js';
import type { Dialer } from './dial/dialer.js';
import type { Fingerprint } from './dial/fingerprint.js';
import { Http1Connection } from './http1/connection.js';
import { Http2Connection, type Http2Peer } from './http2/connection.js';
import { Pool, type Opener } from './pool.js';

const SWEEP_MS = 1_000;
/** A burst of new hosts must not outrun the timer. */
const NEW_POOLS_PER_SWEEP = 64;

/** Every pool by its destination's key, and the bound on idle connections over all of them. */
export class Pools {
  private readonly pools = new Map<string, Pool>();
  private readonly timer = setInterval(() => this.sweep(), SWEEP_MS).unref();
  private created = 0;

  constructor(
    private readonly dialer: Dialer,
    private readonly fingerprint: Fingerprint,
  ) {}

  for(destination: Destination): Pool {
    let pool = this.pools.get(destination.key);
    if (!pool) {
      if (++this.created % NEW_POOLS_PER_SWEEP === 0) this.sweep();
      pool = new Pool(
        this.openerFor(destination),
        destination.target.scheme === 'https',
        destination.isExitRetired,
      );
      this.pools.set(destination.key, pool);
    }
    return pool;
  }

  close(): void {
    clearInterval(this.timer);
    for (const pool of this.pools.values()) pool.close();
  }

  private openerFor(destination: Destination): Opener {
    const peer: Http2Peer = { origin: destination.target.origin, fingerprint: this.fingerprint };
    return async ({ route }, events, cancellation) => {
      const wanted = { ...destination, ...route, requiresHttp1: peer.requiresHttp1 };
      const dialed = await this.dialer.open(wanted, 'request', cancellation);
      const connection = dialed.isHttp2
        ? new Http2Connection(dialed, peer, events)
        : new Http1Connection(dialed, events);
      return { connection, isHttp2: dialed.isHttp2 };
    };
  }

  private sweep(): void {
    const now = Date.now();
    const idle: [number, Connection][] = [];
    for (const [key, pool] of this.pools) {
      if (pool.isUnused) this.pools.delete(key);
      if (pool.isRetired?.()) pool.closeIdle();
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

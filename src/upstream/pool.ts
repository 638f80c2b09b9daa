import { Cancellation } from '../common/cancellation.js';
import { ignore } from '../common/errors.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Connection, ConnectionEvents } from './connection.js';
import type { UpstreamRequest } from './request.js';

export interface Opened {
  readonly connection: Connection;
  readonly isHttp2: boolean;
}

/** Opens a connection on behalf of a request. */
export type Opener = (
  request: UpstreamRequest,
  events: ConnectionEvents,
  cancellation: Cancellation,
) => Promise<Opened>;

/** As many as a browser opens to one host at first. Each costs a handshake's bytes. */
const MIN_CONCURRENT_DIALS = 6;

/**
 * The connections to one origin by one route for one session. A request takes whichever connection
 * has room first, which need not be the one that was dialled for it.
 */
export class Pool implements ConnectionEvents {
  readonly connections = new Set<Connection>();
  /** The most recently used is on top, so that the others can expire. */
  private readonly ready: Connection[] = [];
  private readonly waiting = new Set<UpstreamRequest>();
  private readonly dials = new Set<Cancellation>();

  /** @param mayBeHttp2 While true, one connection may serve all, so only one is dialled at a time. */
  constructor(
    private readonly open: Opener,
    private mayBeHttp2: boolean,
    readonly isRetired?: () => boolean,
  ) {}

  get isUnused(): boolean {
    return this.connections.size + this.waiting.size + this.dials.size === 0;
  }

  send(request: UpstreamRequest): void {
    const connection = this.available();
    if (connection) return connection.send(request);
    this.waiting.add(request);
    request.setOwner({ abort: () => this.withdraw(request), resume: ignore });
    this.dialAsNeeded();
  }

  closeIdle(): void {
    for (const connection of this.connections) {
      if (connection.idleUntil !== undefined) connection.close();
    }
  }

  close(): void {
    for (const dial of this.dials) dial.cancel();
    for (const connection of this.connections) connection.close();
  }

  onAvailable(connection: Connection): void {
    this.removeFromReady(connection);
    this.ready.push(connection);
    for (const request of this.waiting) {
      const free = this.available();
      if (!free) return;
      this.waiting.delete(request);
      free.send(request);
    }
  }

  onClose(connection: Connection): void {
    this.connections.delete(connection);
    this.removeFromReady(connection);
  }

  private removeFromReady(connection: Connection): void {
    const index = this.ready.lastIndexOf(connection);
    if (index >= 0) this.ready.splice(index, 1);
  }

  private available(): Connection | undefined {
    while (this.ready.at(-1)?.hasRoom === false) this.ready.pop();
    return this.ready.at(-1);
  }

  private withdraw(request: UpstreamRequest): void {
    this.waiting.delete(request);
    if (this.waiting.size > 0) return;
    for (const dial of this.dials) dial.cancel();
    this.dials.clear();
  }

  private dialAsNeeded(): void {
    const max = this.mayBeHttp2 ? 1 : Math.max(MIN_CONCURRENT_DIALS, this.connections.size);
    const [first] = this.waiting;
    while (first && this.dials.size < Math.min(this.waiting.size, max)) void this.dial(first);
  }

  private async dial(request: UpstreamRequest): Promise<void> {
    const dial = new Cancellation();
    this.dials.add(dial);
    try {
      const { connection, isHttp2 } = await this.open(request, this, dial);
      this.mayBeHttp2 = isHttp2;
      this.connections.add(connection);
      this.onAvailable(connection);
    } catch (error) {
      if (!dial.cancelled) this.failWaiting(ProxyError.from(error));
    }
    this.dials.delete(dial);
    this.dialAsNeeded();
  }

  /** A failed dial fails one waiting request; or all, if it was their only dial or it timed out. */
  private failWaiting(error: ProxyError): void {
    const failsAll = this.mayBeHttp2 || error.kind === 'connect-timeout';
    for (const request of this.waiting) {
      // The other dials can serve all waiting requests. `dials` still includes the failed one.
      if (!failsAll && this.waiting.size < this.dials.size) return;
      this.waiting.delete(request);
      request.fail(error);
      if (!failsAll) return;
    }
  }
}

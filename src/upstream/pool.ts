import { Cancellation } from '../common/cancellation.js';
import { ignore } from '../common/errors.js';
import type { ClientConnection } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Connection, ConnectionEvents } from './connection.js';
import type { QueueObserver } from './dial/dial.js';
import type { UpstreamRequest } from './request.js';
import { WaitingRequests } from './waiting-requests.js';

export interface Opened {
  readonly connection: Connection;
  readonly isHttp2: boolean;
}

/** Opens a connection on behalf of a request. */
export type Opener = (
  request: UpstreamRequest,
  events: ConnectionEvents,
  cancellation: Cancellation,
  queue: QueueObserver,
) => Promise<Opened>;

/** As many as a browser opens to one host at first. Each costs a handshake's bytes. */
const MIN_CONCURRENT_DIALS = 6;
const MAX_QUEUED_MS = 2_000;

/**
 * The connections to one origin by one route for one session. A request takes whichever connection
 * has room first, which need not be the one that was dialled for it.
 */
export class Pool implements ConnectionEvents {
  readonly connections = new Set<Connection>();
  /** The most recently used is on top, so that the others can expire. */
  private readonly ready: Connection[] = [];
  private readonly waiting: WaitingRequests;
  private readonly dials = new Set<Cancellation>();
  /** The dials that wait for the hop's `maxConnections`. */
  private readonly queued = new Set<Cancellation>();
  /** Whom each busy HTTP/1 connection serves. */
  private readonly clients = new WeakMap<Connection, ClientConnection | undefined>();
  /** Whether the requests that wait now may have waited for one of those. */
  private hasQueued = false;
  private isClosed = false;

  /** @param mayBeHttp2 While true, one connection may serve all, so only one is dialled at a time. */
  constructor(
    private readonly open: Opener,
    private mayBeHttp2: boolean,
    private readonly isRetired: (() => boolean) | undefined,
    private readonly connectionsPerClient: number,
  ) {
    this.waiting = new WaitingRequests(connectionsPerClient, (request) => {
      // Otherwise it has waited for the one dial, and not for its own client.
      if (!this.mayBeHttp2) request.noteQueued();
    });
  }

  get isUnused(): boolean {
    return this.connections.size + this.waiting.size + this.dials.size === 0;
  }

  send(request: UpstreamRequest): void {
    const connection = this.waiting.hasTurn(request.exchange.connection) && this.available();
    if (connection) return this.assign(connection, request);
    if (this.waiting.size === 0) this.hasQueued = false;
    this.waiting.add(request);
    request.waitingSince = performance.now();
    request.setOwner({ abort: () => this.withdraw(request), resume: ignore });
    const { isHttp2, headers } = request.exchange;
    if (
      isHttp2 &&
      this.connectionsPerClient > 1 &&
      headerValue(headers, 'sec-fetch-dest') === undefined
    )
      setTimeout(() => this.liftLimitFor(request), MAX_QUEUED_MS).unref();
    this.dialAsNeeded();
  }

  closeIdleIfRetired(): void {
    if (this.isRetired?.()) this.closeIdle();
  }

  closeIdle(): void {
    for (const connection of this.connections) {
      if (connection.idleUntil !== undefined) connection.close();
    }
  }

  close(): void {
    this.isClosed = true;
    for (const dial of this.dials) dial.cancel();
    for (const connection of this.connections) connection.close();
  }

  onAvailable(connection: Connection): void {
    this.unassign(connection);
    this.removeFromReady(connection);
    this.ready.push(connection);
    this.serveWaiting();
  }

  onCheckFailed(): void {
    if (!this.isClosed) this.dialAsNeeded();
  }

  onClose(connection: Connection): void {
    this.connections.delete(connection);
    this.removeFromReady(connection);
    this.unassign(connection);
    if (this.isClosed) return;
    this.serveWaiting();
    this.dialAsNeeded();
  }

  /** A browser would queue it behind long polls too. Other HTTP/2 clients do not expect that. */
  private liftLimitFor(request: UpstreamRequest): void {
    if (this.isClosed || !this.waiting.release(request)) return;
    this.serveWaiting();
    this.dialAsNeeded();
  }

  private serveWaiting(): void {
    if (this.waiting.size + this.queued.size === 0) return;
    for (const request of this.waiting.due) {
      const free = this.available();
      if (!free) return;
      if (this.hasQueued) request.noteQueued();
      this.assign(free, request);
    }
    if (this.waiting.size === 0) this.cancel(this.queued);
  }

  private assign(connection: Connection, request: UpstreamRequest): void {
    if (!connection.isMultiplexed) {
      const client = request.exchange.connection;
      this.clients.set(connection, client);
      this.waiting.takeTurn(client);
    }
    this.waiting.delete(request);
    connection.send(request);
  }

  private unassign(connection: Connection): void {
    const client = this.clients.get(connection);
    if (!client) return;
    this.clients.set(connection, undefined);
    this.waiting.endTurn(client);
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
    if (this.waiting.size === 0) this.cancel(this.dials);
  }

  private cancel(dials: ReadonlySet<Cancellation>): void {
    for (const dial of dials) {
      dial.cancel();
      this.dials.delete(dial);
    }
  }

  private dialAsNeeded(): void {
    const max = this.mayBeHttp2 ? 1 : Math.max(MIN_CONCURRENT_DIALS, this.connections.size);
    if (this.dials.size >= Math.min(max, this.waiting.due.size)) return;
    if (this.mayBeHttp2 && [...this.connections].some((one) => one.isBeingChecked)) return;
    let wanted = 0;
    for (const request of this.waiting.due) {
      if (++wanted > this.dials.size) void this.dial(request);
      if (wanted >= max) return;
    }
  }

  private async dial(request: UpstreamRequest): Promise<void> {
    const dial = new Cancellation();
    this.dials.add(dial);
    try {
      const { connection, isHttp2 } = await this.open(
        request,
        this,
        dial,
        this.observer(dial, request),
      );
      this.mayBeHttp2 = isHttp2;
      this.connections.add(connection);
      this.onAvailable(connection);
    } catch (error) {
      if (!dial.cancelled) this.failWaiting(ProxyError.from(error), request);
    }
    this.dials.delete(dial);
    this.dialAsNeeded();
  }

  private observer(dial: Cancellation, request: UpstreamRequest): QueueObserver {
    return {
      since: request.waitingSince,
      onEnter: () => {
        this.queued.add(dial);
        this.hasQueued = true;
      },
      onLeave: () => this.queued.delete(dial),
      isServed: () => this.connections.size + this.dials.size > this.queued.size,
    };
  }

  /** A failed dial fails one waiting request; or all, if it was their only dial or it timed out. */
  private failWaiting(error: ProxyError, dialledFor: UpstreamRequest): void {
    // The others may not have waited for a socket as long.
    if (error.kind === 'overloaded') {
      if (this.waiting.delete(dialledFor)) dialledFor.fail(error);
      return;
    }
    const failsAll = this.mayBeHttp2 || error.kind === 'connect-timeout';
    for (const request of this.waiting.due) {
      // The other dials can serve all waiting requests. `dials` still includes the failed one.
      if (!failsAll && this.waiting.size < this.dials.size) return;
      this.waiting.delete(request);
      request.fail(error);
      if (!failsAll) return;
    }
  }
}

import type { ClientConnection } from '../http/exchange.js';
import type { UpstreamRequest } from './request.js';

/**
 * The requests that wait for one of a pool's connections. An HTTP/2 client may ask for a thousand
 * things at once, where a browser would queue them, so each client has only so many turns. A request
 * takes one when it becomes due, and keeps it while it has an HTTP/1 connection to itself.
 */
export class WaitingRequests {
  /** Those that may take the next free connection, oldest first. */
  readonly due = new Set<UpstreamRequest>();
  size = 0;
  private readonly held = new Map<ClientConnection, Set<UpstreamRequest>>();
  /** Weak, since deleting a key after every request is slow. */
  private readonly turnsTaken = new WeakMap<ClientConnection, number>();

  constructor(
    private readonly turnsPerClient: number,
    private readonly onHoldEnd: (request: UpstreamRequest) => void,
  ) {}

  hasTurn(client: ClientConnection): boolean {
    return (this.turnsTaken.get(client) ?? 0) < this.turnsPerClient;
  }

  add(request: UpstreamRequest): void {
    const client = request.exchange.connection;
    this.size++;
    if (this.hasTurn(client)) this.makeDue(request);
    else this.held.set(client, (this.held.get(client) ?? new Set()).add(request));
  }

  /** Returns whether it was waiting. */
  delete(request: UpstreamRequest): boolean {
    if (this.size === 0) return false;
    if (this.due.delete(request)) this.endTurn(request.exchange.connection);
    else if (!this.unhold(request)) return false;
    this.size--;
    return true;
  }

  /** Makes a request due, whatever turns its client has left. Returns whether it was held. */
  release(request: UpstreamRequest): boolean {
    if (!this.unhold(request)) return false;
    this.makeDue(request);
    this.onHoldEnd(request);
    return true;
  }

  takeTurn(client: ClientConnection): void {
    this.turnsTaken.set(client, (this.turnsTaken.get(client) ?? 0) + 1);
  }

  endTurn(client: ClientConnection): void {
    this.turnsTaken.set(client, Math.max((this.turnsTaken.get(client) ?? 0) - 1, 0));
    const next = this.held.get(client)?.values().next().value;
    if (next && this.hasTurn(client)) this.release(next);
  }

  private makeDue(request: UpstreamRequest): void {
    this.takeTurn(request.exchange.connection);
    this.due.add(request);
  }

  private unhold(request: UpstreamRequest): boolean {
    const client = request.exchange.connection;
    const held = this.held.get(client);
    if (!held?.delete(request)) return false;
    if (held.size === 0) this.held.delete(client);
    return true;
  }
}

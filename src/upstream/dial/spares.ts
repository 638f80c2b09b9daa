// Connections to end proxies that are opened ahead of need, which saves each new tunnel a round
// trip or two. A spare has told its end proxy of no site and no login.
import type { Socket } from 'node:net';
import { Cancellation } from '../../common/cancellation.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { LIMITS } from '../../common/limits.js';
import type { Meter } from '../../http/metering.js';
import type { Holder, Lease } from '../sockets/lease.js';

export interface Spare {
  /** The connection whose bytes are billed. */
  readonly tcp: Socket;
  readonly meter: Meter;
  readonly lease: Lease;
  /** The same connection, or the TLS on it. */
  readonly socket: Socket;
  /** How long the tunnel before it took to open. */
  readonly lastTunnelMs: number;
  /** A SOCKS5 end proxy's answer to the greeting. */
  readonly greetingAnswer?: Buffer;
}

type OpenSpare = (holder: Holder, cancellation: Cancellation) => Promise<Spare>;

interface Slot {
  readonly kind: string;
  /** None while it is being opened. */
  spare?: Spare;
  /** Stops watching the spare, and frees the slot. */
  release: () => void;
  close: () => void;
}

/** One tunnel may be all that an end proxy is asked for, so the number grows with use. */
const OPENED_PER_TUNNEL = 2;
/** Sticky ports are many end proxies on one host, and all count against one plan. */
const PORTS_WITH_FULL_SPARES = 2;

export class Spares {
  /** By hop and host. */
  private readonly slots = new Map<string, Set<Slot>>();
  private count = 0;
  private isClosed = false;

  /** The oldest that is ready. It comes paused. */
  take(hop: string, proxy: EndProxy): Spare | undefined {
    for (const slot of this.slotsFor(hop, proxy)) {
      if (!slot.spare) continue;
      slot.release();
      return slot.spare;
    }
    return undefined;
  }

  /** To be called when a tunnel has opened. Nothing else opens a spare, so they end with the traffic. */
  replenish(
    hop: string,
    proxy: EndProxy,
    { max, room }: { max: number; room: number },
    open: OpenSpare,
  ): void {
    const key = keyOf(hop, proxy);
    const wanted = Math.min(
      OPENED_PER_TUNNEL,
      room,
      max - this.slotsFor(hop, proxy).length,
      max * PORTS_WITH_FULL_SPARES - (this.slots.get(key)?.size ?? 0),
      LIMITS.spareConnections - this.count,
    );
    for (let left = wanted; left > 0 && !this.isClosed; left--)
      void this.fill(key, kindOf(proxy), open);
  }

  closeFor(hop: string, proxy: EndProxy): void {
    for (const slot of this.slotsFor(hop, proxy)) slot.close();
  }

  close(): void {
    this.isClosed = true;
    for (const slots of this.slots.values()) for (const slot of slots) slot.close();
  }

  private slotsFor(hop: string, proxy: EndProxy): Slot[] {
    const wanted = kindOf(proxy);
    return [...(this.slots.get(keyOf(hop, proxy)) ?? [])].filter(({ kind }) => kind === wanted);
  }

  private async fill(key: string, kind: string, open: OpenSpare): Promise<void> {
    const opening = new Cancellation();
    const slots = this.slots.get(key) ?? new Set();
    const close = (): void => {
      if (!slots.has(slot)) return;
      release();
      opening.cancel();
      slot.spare?.socket.destroy();
    };
    const release = (): void => {
      clearTimeout(timer);
      slot.spare?.socket.pause().off('data', close).off('end', close).off('close', close);
      slots.delete(slot);
      if (slots.size === 0) this.slots.delete(key);
      this.count--;
    };
    const slot: Slot = { kind, release, close };
    const timer = setTimeout(close, LIMITS.spareAgeMs).unref();
    this.slots.set(key, slots.add(slot));
    this.count++;

    const spare = await open({ idleUntil: 0, close }, opening).catch(() => undefined);
    if (!spare) return close();
    if (!slots.has(slot)) return void spare.socket.destroy();
    slot.spare = spare;
    // Whatever an end proxy says unasked is its farewell.
    spare.socket.on('data', close).on('end', close).on('close', close).resume();
  }
}

function keyOf(hop: string, { host }: EndProxy): string {
  return `${host} ${hop}`;
}

/** A SOCKS5 greeting says whether there is a login. */
function kindOf({ protocol, port, username, password }: EndProxy): string {
  return `${protocol} ${port} ${Boolean(username || password)}`;
}

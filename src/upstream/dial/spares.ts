// Connections to end proxies that are opened ahead of need, which saves each new tunnel a round
// trip or two. A spare has told its end proxy of no site and no login.
import type { Socket } from 'node:net';
import { Cancellation } from '../../common/cancellation.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { LIMITS } from '../../common/limits.js';
import type { Meter } from '../../http/metering.js';

export interface Spare {
  /** The connection whose bytes are billed. */
  readonly tcp: Socket;
  readonly meter: Meter;
  /** The same connection, or the TLS on it. */
  readonly socket: Socket;
  /** How long the tunnel before it took to open. */
  readonly lastTunnelMs: number;
  /** A SOCKS5 end proxy's answer to the greeting. */
  readonly greetingAnswer?: Buffer;
}

type OpenSpare = (cancellation: Cancellation) => Promise<Spare>;

interface Slot {
  /** None while it is being opened. */
  spare?: Spare;
  /** Stops watching the spare, and frees the slot. */
  release: () => void;
  close: () => void;
}

/** One tunnel may be all that an end proxy is asked for, so the number grows with use. */
const OPENED_PER_TUNNEL = 2;

export class Spares {
  private readonly slots = new Map<string, Set<Slot>>();
  private count = 0;
  private isClosed = false;

  /** The oldest that is ready. It comes paused. */
  take(proxy: EndProxy): Spare | undefined {
    for (const slot of this.slots.get(keyOf(proxy)) ?? []) {
      if (!slot.spare) continue;
      slot.release();
      return slot.spare;
    }
    return undefined;
  }

  /** To be called when a tunnel has opened. Nothing else opens a spare, so they end with the traffic. */
  replenish(proxy: EndProxy, max: number, open: OpenSpare): void {
    const key = keyOf(proxy);
    const room = Math.min(
      max - (this.slots.get(key)?.size ?? 0),
      LIMITS.spareConnections - this.count,
    );
    for (let left = Math.min(room, OPENED_PER_TUNNEL); left > 0 && !this.isClosed; left--)
      void this.fill(key, open);
  }

  closeFor(proxy: EndProxy): void {
    for (const slot of this.slots.get(keyOf(proxy)) ?? []) slot.close();
  }

  close(): void {
    this.isClosed = true;
    for (const slots of this.slots.values()) for (const slot of slots) slot.close();
  }

  private async fill(key: string, open: OpenSpare): Promise<void> {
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
    const slot: Slot = { release, close };
    const timer = setTimeout(close, LIMITS.spareAgeMs).unref();
    this.slots.set(key, slots.add(slot));
    this.count++;

    const spare = await open(opening).catch(() => undefined);
    if (!spare) return close();
    if (!slots.has(slot)) return void spare.socket.destroy();
    slot.spare = spare;
    // Whatever an end proxy says unasked is its farewell.
    spare.socket.on('data', close).on('end', close).on('close', close).resume();
  }
}

/** A SOCKS5 greeting says whether there is a login. */
function keyOf({ protocol, host, port, username, password }: EndProxy): string {
  return `${protocol} ${host} ${port} ${Boolean(username || password)}`;
}

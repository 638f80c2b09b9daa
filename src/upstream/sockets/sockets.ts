// Knows every upstream socket, in use, idle or spare, and closes idle ones when a limit is in the way:
// a hop's `maxConnections`, a vendor's plan, or the process's descriptors.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cancellation } from '../../common/cancellation.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Destination } from '../dial/dial.js';
import type { Route } from '../route.js';
import { descriptorLimit } from './descriptors.js';
import { HopSockets } from './hop-sockets.js';
import { CLOSING_MS, idleAmong, type Lease } from './lease.js';

/** Longer than CLOSING_MS, as an end proxy that has refused is asked only once more. */
const RETRY_AFTER_MS = 250;
/** How long a retry may hold up the other dials to its host. */
const RETRY_PATIENCE_MS = 5_000;

export class Sockets {
  private readonly hops = new Map<string, HopSockets>();
  /** The other half is for clients. One that finds no descriptor is dropped before we hear of it. */
  private readonly mostWithIdle = descriptorLimit() / 2;

  constructor(private readonly maxWaitMs: number) {}

  of({ attribution: { route } }: Route): HopSockets {
    let hop = this.hops.get(route);
    if (!hop) {
      for (const [name, other] of this.hops) if (other.isUnused) this.hops.delete(name);
      this.hops.set(route, (hop = new HopSockets()));
    }
    return hop;
  }

  /** A place for a new socket. */
  async acquire(destination: Destination, cancellation: Cancellation): Promise<Lease> {
    const { hasRoomMade, target } = destination;
    const retry = !hasRoomMade && this.of(destination).retries.get(target.authority);
    if (retry) await retry;
    const hop = this.of(destination);
    const lease = await hop.acquire(destination, cancellation, this.maxWaitMs);
    if (hasRoomMade) return lease;
    if (this.size > this.mostWithIdle) idleAmong(this.allLeases())[0]?.giveUp();
    const isAtCap = (): boolean => !hop.cap.isBlank && hop.cap.takeTurnToGiveWay(hop.staying - 1);
    const givesWay = hop.reserved > 0 || isAtCap();
    if (givesWay && hop.giveUpIdle(1) > 0) await sleep(CLOSING_MS);
    return lease;
  }

  noteOpen(destination: Destination, lease: Lease, { isTunnel }: { isTunnel: boolean }): void {
    const hop = this.of(destination);
    lease.state = 'open';
    if (hop.cap.isBlank) return;
    hop.cap.noteOpen(hop.count('open'));
    if (isTunnel) hop.cap.noteReached(destination.target.authority);
  }

  /** Runs `ask`. If our idle sockets may be why it failed, closes some and runs it once more. */
  async makingRoomFor<T>(
    destination: Destination,
    cancellation: Cancellation,
    ask: (destination: Destination) => Promise<T>,
    mayBeFull: (error: ProxyError) => boolean = ({ details }) => details.mayBeFull === true,
  ): Promise<T> {
    const askedAt = performance.now();
    try {
      return await ask(destination);
    } catch (thrown) {
      const error = ProxyError.from(thrown);
      if (cancellation.cancelled || destination.hasRoomMade || destination.isSpent?.()) throw error;
      const askAgain = (): Promise<T> => ask({ ...destination, hasRoomMade: true });
      if (error.details.isOutOfDescriptors) {
        this.giveUpHalfOfIdle();
        await sleep(CLOSING_MS);
        return askAgain();
      }
      if (!mayBeFull(error)) throw error;
      return this.retry(destination, askAgain, { error, askedAt });
    }
  }

  giveUpHalfOfIdle(): void {
    const idle = idleAmong(this.allLeases());
    for (const lease of idle.slice(0, Math.ceil(idle.length / 2))) lease.giveUp();
  }

  private async retry<T>(
    destination: Destination,
    ask: () => Promise<T>,
    refusal: { error: ProxyError; askedAt: number },
  ): Promise<T> {
    const hop = this.of(destination);
    const host = destination.target.authority;
    // If the host is simply unreachable, the first of many requests finds that out for all.
    const earlier = hop.retries.get(host);
    if (earlier && !(await earlier)) throw refusal.error;
    const held = hop.count('open', 'dialling');
    const worth = hop.cap.worthOfRefusal(host, held);
    if (worth === 'nothing') throw refusal.error;
    if (this.giveWayTo(destination, hop, worth)) hop.gaveWayAt = performance.now();
    // Another refusal may have closed all that was idle.
    if (hop.gaveWayAt < refusal.askedAt - RETRY_AFTER_MS) throw refusal.error;

    const retried = this.askAndLearn(hop, ask, { host, held });
    const hasEnded = Promise.race([
      Promise.allSettled([retried]).then(() => true),
      sleep(RETRY_PATIENCE_MS, false, { ref: false }),
    ]);
    hop.retries.set(host, hasEnded);
    return retried.finally(() => {
      if (hop.retries.get(host) === hasEnded) hop.retries.delete(host);
    });
  }

  private async askAndLearn<T>(
    hop: HopSockets,
    ask: () => Promise<T>,
    { host, held }: { host: string; held: number },
  ): Promise<T> {
    hop.reserved++;
    await sleep(RETRY_AFTER_MS);
    hop.reserved--;
    try {
      const answer = await ask();
      hop.cap.noteHelped(hop.count('open'));
      return answer;
    } catch (error) {
      const { kind, details } = ProxyError.from(error);
      if (kind !== 'client-gone' && details.stage !== 'origin') hop.cap.noteMiss(host, held);
      throw error;
    }
  }

  /**
   * A plan may count sockets or only tunnels, so all spares go, and one tunnel. One to the same end
   * proxy helps whether the plan is that member's or the account's, and may be another hop's.
   */
  private giveWayTo({ proxy }: Destination, hop: HopSockets, worth: 'spares' | 'tunnel'): boolean {
    const isSameEndProxy = (lease: Lease): boolean =>
      lease.proxy?.host === proxy?.host && lease.proxy?.port === proxy?.port;
    const idle = idleAmong(
      this.allLeases().filter((lease) => hop.leases.has(lease) || isSameEndProxy(lease)),
    );
    const spares = idle.filter(({ state }) => state === 'spare');
    const tunnels = worth === 'tunnel' ? idle.filter(({ state }) => state !== 'spare') : [];
    for (const spare of spares) spare.giveUp();
    (tunnels.find(isSameEndProxy) ?? tunnels[0])?.giveUp();
    return spares.length + tunnels.length > 0;
  }

  private get size(): number {
    let size = 0;
    for (const { leases } of this.hops.values()) size += leases.size;
    return size;
  }

  private allLeases(): Lease[] {
    return [...this.hops.values()].flatMap(({ leases }) => [...leases]);
  }
}

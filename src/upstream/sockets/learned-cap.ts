// What an end proxy's refusals have shown of its plan. Pure, but for the clock.
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';

const REMEMBER_MS = 5 * 60_000;
const AFTER_MISS_MS = 30_000;
const MAX_HOSTS = 1_000;
/** A cap may come from one passing fault, so it is tested at once, and less often as it proves true. */
const DIALS_BETWEEN_PROBES = [0, 8, 64, 256];

/** How many sockets a hop is believed to allow. It makes idle ones give way, and no request wait. */
export class LearnedCap {
  private cap = Infinity;
  private learnedAt = -Infinity;
  private confirmations = 0;
  private dialsUntilProbe = 0;
  private lastMiss = { held: 0, at: -Infinity };
  private readonly refusedAnyway = new LRUCache<string, number>(atMost(MAX_HOSTS));

  constructor(private readonly now: () => number = Date.now) {}

  get value(): number {
    return this.now() - this.learnedAt < REMEMBER_MS ? this.cap : Infinity;
  }

  get isBlank(): boolean {
    return this.now() - Math.max(this.learnedAt, this.lastMiss.at) >= REMEMBER_MS;
  }

  /** Whether a dial beside `held` sockets should close one first. Now and then one does not. */
  takeTurnToGiveWay(held: number): boolean {
    if (held < this.value || this.dialsUntilProbe === 0) return false;
    this.dialsUntilProbe--;
    return true;
  }

  /** What a refusal beside `held` sockets is worth closing. A tunnel may be a session's exit. */
  worthOfRefusal(host: string, held: number): 'nothing' | 'spares' | 'tunnel' {
    if (held >= this.value) return 'tunnel';
    if (this.now() - (this.refusedAnyway.peek(host) ?? -Infinity) < REMEMBER_MS) return 'nothing';
    return this.hasRoomFromMiss(held) ? 'spares' : 'tunnel';
  }

  noteReached(host: string): void {
    this.refusedAnyway.delete(host);
  }

  noteOpen(open: number): void {
    if (open <= this.cap) return;
    this.cap = open;
    if (this.dialsUntilProbe === 0) this.confirmations = 0;
  }

  /** Closing idle sockets turned a refusal into a tunnel, and `open` are open now. */
  noteHelped(open: number): void {
    if (this.value === Infinity) this.confirmations = 0;
    const step = Math.min(this.confirmations++, DIALS_BETWEEN_PROBES.length - 1);
    this.dialsUntilProbe = DIALS_BETWEEN_PROBES[step] as number;
    this.cap = open;
    this.learnedAt = this.now();
  }

  /** The host was refused beside `held` sockets, and again beside fewer. */
  noteMiss(host: string, held: number): void {
    if (!this.hasRoomFromMiss(held)) this.lastMiss = { held, at: this.now() };
    this.refusedAnyway.set(host, this.now());
  }

  /** Whether the place of the last tunnel that was closed in vain is still free. */
  private hasRoomFromMiss(held: number): boolean {
    return held < this.lastMiss.held && this.now() - this.lastMiss.at < AFTER_MISS_MS;
  }
}

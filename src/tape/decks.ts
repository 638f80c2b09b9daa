import type { Logger } from 'pino';
import { ignore, InputError, messageOf } from '../common/errors.js';
import type { Deck } from './deck.js';
import { TAPE_LIMITS } from './limits.js';

/** A session's name, or undefined for all traffic. */
export type Scope = string | undefined;

/** Which tape is in use for whom. A scope has one at most. */
export class Decks {
  private readonly byScope = new Map<Scope, Deck>();
  /** Decks that are out of use, and still closing their files. */
  private readonly closing = new Map<Deck, Promise<void>>();

  constructor(private readonly log: Logger) {}

  /** A session's own tape comes before the one for all traffic. */
  serving(session: Scope): Deck | undefined {
    if (this.byScope.size === 0) return undefined;
    return this.byScope.get(session) ?? this.byScope.get(undefined);
  }

  using(name: string): [Scope, Deck][] {
    return [...this.byScope].filter(([, deck]) => deck.name === name);
  }

  checkRoomFor(scope: Scope): void {
    if (this.byScope.has(scope) || this.byScope.size < TAPE_LIMITS.inUse) return;
    throw new InputError(`${TAPE_LIMITS.inUse} tapes are in use already; stop one first`, 409);
  }

  /** Takes the place of the scope's deck in one step, so no request slips out between the two. */
  async insert(scope: Scope, deck: Deck): Promise<void> {
    try {
      this.checkRoomFor(scope);
    } catch (error) {
      await deck.close();
      throw error;
    }
    const ejecting = this.ejectQuietly(scope);
    this.byScope.set(scope, deck);
    await ejecting;
  }

  async eject(scope: Scope): Promise<void> {
    const deck = this.byScope.get(scope);
    if (!deck) return;
    this.byScope.delete(scope);
    const closed = Promise.resolve(deck.close()).finally(() => this.closing.delete(deck));
    this.closing.set(deck, closed.catch(ignore));
    await closed;
  }

  async ejectAll(): Promise<void> {
    const ejecting = [...this.byScope.keys()].map((scope) => this.ejectQuietly(scope));
    await Promise.all([...ejecting, ...this.closing.values()]);
  }

  /** Resolves when no ejected deck is writing this tape any more. */
  async settled(name: string): Promise<void> {
    for (const [deck, closed] of this.closing) if (deck.name === name) await closed;
  }

  private async ejectQuietly(scope: Scope): Promise<void> {
    const tape = this.byScope.get(scope)?.name;
    await this.eject(scope).catch((error: unknown) => {
      this.log.warn({ tape, cause: messageOf(error) }, 'cannot finish a recording');
    });
  }
}

import type { Logger } from 'pino';
import { ignore, InputError, messageOf } from '../common/errors.js';
import type { TapeHandler } from './handler.js';
import { TAPE_LIMITS } from './limits.js';

/** A session's name, or undefined for all traffic. */
export type Scope = string | undefined;

/** Which tape is in use for whom. A scope has one at most. */
export class ActiveTapes {
  private readonly byScope = new Map<Scope, TapeHandler>();
  /** Deactivated handlers that are still closing their files. */
  private readonly closing = new Map<TapeHandler, Promise<void>>();

  constructor(private readonly log: Logger) {}

  /** A session's own tape comes before the one for all traffic. */
  serving(session: Scope): TapeHandler | undefined {
    if (this.byScope.size === 0) return undefined;
    return this.byScope.get(session) ?? this.byScope.get(undefined);
  }

  using(name: string): [Scope, TapeHandler][] {
    return [...this.byScope].filter(([, handler]) => handler.name === name);
  }

  checkRoomFor(scope: Scope): void {
    if (this.byScope.has(scope) || this.byScope.size < TAPE_LIMITS.inUse) return;
    throw new InputError(`${TAPE_LIMITS.inUse} tapes are in use already; stop one first`, 409);
  }

  /** Replaces the scope's handler in one step, so no request reaches the network in between. */
  async activate(scope: Scope, handler: TapeHandler): Promise<void> {
    try {
      this.checkRoomFor(scope);
    } catch (error) {
      await handler.close();
      throw error;
    }
    const deactivating = this.deactivateQuietly(scope);
    this.byScope.set(scope, handler);
    await deactivating;
  }

  async deactivate(scope: Scope): Promise<void> {
    const handler = this.byScope.get(scope);
    if (!handler) return;
    this.byScope.delete(scope);
    const closed = Promise.resolve(handler.close()).finally(() => this.closing.delete(handler));
    this.closing.set(handler, closed.catch(ignore));
    await closed;
  }

  async deactivateAll(): Promise<void> {
    const deactivating = [...this.byScope.keys()].map((scope) => this.deactivateQuietly(scope));
    await Promise.all([...deactivating, ...this.closing.values()]);
  }

  /** Resolves when no deactivated handler is writing this tape any more. */
  async settled(name: string): Promise<void> {
    for (const [handler, closed] of this.closing) if (handler.name === name) await closed;
  }

  private async deactivateQuietly(scope: Scope): Promise<void> {
    const tape = this.byScope.get(scope)?.name;
    await this.deactivate(scope).catch((error: unknown) => {
      this.log.warn({ tape, cause: messageOf(error) }, 'cannot finish a recording');
    });
  }
}

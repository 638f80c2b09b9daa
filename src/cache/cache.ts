import type { Logger } from 'pino';
import type { Handler, Journey } from '../chain/journey.js';
import { NO_BODY, type Exchange, type Reply } from '../http/exchange.js';
import { withPatience } from './bounds.js';
import type { CacheSizes } from './entry.js';
import { Flights } from './flights.js';
import { Folder } from './folder.js';
import { keyOf } from './keys.js';
import { Lookup } from './lookup.js';
import { Store } from './store.js';
import { pathsChangedBy, treatmentOf } from './treatment.js';

export type { CacheSizes };

/** The shared cache, as a handler around the chain. docs/cache.md describes what it does. */
export class Cache {
  private readonly flights = new Flights();
  private readonly lookup: Lookup;

  private constructor(
    private readonly store: Store,
    sizes: CacheSizes,
  ) {
    this.lookup = new Lookup(store, this.flights, sizes);
  }

  static async open(folder: string, sizes: CacheSizes, log: Logger): Promise<Cache> {
    return new Cache(await Store.open(new Folder(folder, log), sizes), sizes);
  }

  around(next: Handler): Handler {
    return (exchange, journey) => {
      const { mode } = journey.rules.document.cache;
      if (mode === 'off') return next(exchange, journey);
      const treatment = treatmentOf(exchange, mode);
      if (treatment === 'look-up') return this.lookUp(exchange, journey, next);
      if (treatment === 'invalidate') return this.passOnAndInvalidate(exchange, journey, next);
      return next(exchange, journey);
    };
  }

  /** Responses that are under way now will not be stored either. */
  async clear(): Promise<void> {
    this.store.clear();
    this.flights.forgetOutcomes();
    await this.store.settled();
  }

  /** Finishes the writes that are due. */
  close(): Promise<void> {
    return this.store.settled();
  }

  private async lookUp(exchange: Exchange, journey: Journey, next: Handler): Promise<Reply> {
    const body = exchange.body ? await withPatience(exchange.body.peek()) : NO_BODY;
    // An upload that is too large to keep, or that waits for the response, cannot be a key.
    if (!body) return next(exchange, journey);

    const { mode } = journey.rules.document.cache;
    const isAggressive = mode !== 'standard';
    const isReadOnly = exchange.method === 'HEAD' && mode !== 'aggressive';
    const method = isReadOnly ? 'GET' : exchange.method;
    const key = keyOf(exchange, isAggressive, { method, path: exchange.path, body });
    return this.lookup.answer({ exchange, journey, isAggressive, key, isReadOnly }, next);
  }

  private async passOnAndInvalidate(
    exchange: Exchange,
    journey: Journey,
    next: Handler,
  ): Promise<Reply> {
    journey.cacheStatus = 'fwd=method';
    const reply = await next(exchange, journey);
    const isAggressive = journey.rules.document.cache.mode !== 'standard';
    const wereStored = pathsChangedBy(exchange, reply).map((path) =>
      this.store.invalidate(keyOf(exchange, isAggressive, { method: 'GET', path })),
    );
    // Once the client has heard of the change, not even a crash may bring the old entry back.
    if (wereStored.includes(true)) await withPatience(this.store.settled());
    return reply;
  }
}

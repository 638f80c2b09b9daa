import type { Logger } from 'pino';
import { NO_BODY, type Exchange, type Reply } from '../http/exchange.js';
import type { Handler, RequestContext, Routing, Stored } from '../router/request-context.js';
import type { CacheSizes } from './entry.js';
import { keyOf } from './keys.js';
import { withTimeout } from './limits.js';
import { CacheLocks } from './lock.js';
import { Lookup } from './lookup.js';
import { pathsChangedBy, cacheActionFor, storedMethodOf } from './policy/action.js';
import { isHit, showsBlock } from './request.js';
import { CacheFolder } from './storage/folder.js';
import { CacheStore } from './storage/store.js';

export type { CacheSizes };

/** The shared cache, as a handler around the chain. docs/cache.md describes what it does. */
export class Cache {
  private readonly locks = new CacheLocks();
  private readonly lookup: Lookup;

  private constructor(
    private readonly store: CacheStore,
    sizes: CacheSizes,
  ) {
    this.lookup = new Lookup(store, this.locks, sizes);
  }

  static async open(folder: string, sizes: CacheSizes, log: Logger): Promise<Cache> {
    return new Cache(await CacheStore.open(new CacheFolder(folder, log), sizes), sizes);
  }

  around(next: Handler): Handler {
    return (exchange, context) => {
      const { mode } = context.rules.document.cache;
      if (mode === 'off') return next(exchange, context);
      const action = cacheActionFor(exchange, mode);
      if (action === 'look-up') return this.lookUp(exchange, context, next);
      if (action === 'invalidate') return this.passOnAndInvalidate(exchange, context, next);
      return next(exchange, context);
    };
  }

  /** For `explain`: what a request with no body would find. */
  async peek(exchange: Exchange, context: Routing): Promise<Stored | undefined> {
    const { mode } = context.rules.document.cache;
    if (mode === 'off' || cacheActionFor(exchange, mode) !== 'look-up') return undefined;
    const request = { exchange, context, isAggressive: mode !== 'standard' };
    const method = storedMethodOf(exchange, mode);
    const key = keyOf(exchange, request.isAggressive, { method, path: exchange.path });
    const entry = await this.store.find(key, exchange);
    if (!entry) return this.store.has(key) ? 'varies' : undefined;
    if (await showsBlock(request, entry)) return undefined;
    return isHit(request, entry.head) ? 'fresh' : 'stale';
  }

  /** Responses that are under way now will not be stored either. */
  async clear(): Promise<void> {
    this.store.clear();
    this.locks.forgetOutcomes();
    await this.store.settled();
  }

  /** Finishes the writes that are due. */
  close(): Promise<void> {
    return this.store.settled();
  }

  private async lookUp(exchange: Exchange, context: RequestContext, next: Handler): Promise<Reply> {
    const body = exchange.body ? await withTimeout(exchange.body.peek()) : NO_BODY;
    // An upload that is too large to keep, or that waits for the response, cannot be a key.
    if (!body) return next(exchange, context);

    const { mode } = context.rules.document.cache;
    const isAggressive = mode !== 'standard';
    const method = storedMethodOf(exchange, mode);
    const isReadOnly = method !== exchange.method;
    const key = keyOf(exchange, isAggressive, { method, path: exchange.path, body });
    return this.lookup.answer({ exchange, context, isAggressive, key, isReadOnly }, next);
  }

  private async passOnAndInvalidate(
    exchange: Exchange,
    context: RequestContext,
    next: Handler,
  ): Promise<Reply> {
    context.cacheStatus = 'fwd=method';
    const reply = await next(exchange, context);
    const isAggressive = context.rules.document.cache.mode !== 'standard';
    const wereStored = pathsChangedBy(exchange, reply).map((path) =>
      this.store.invalidate(keyOf(exchange, isAggressive, { method: 'GET', path })),
    );
    // Once the client has heard of the change, not even a crash may bring the old entry back.
    if (wereStored.includes(true)) await withTimeout(this.store.settled());
    return reply;
  }
}

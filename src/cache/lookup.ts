import { discard, type Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import { isBackoffStatus, type Handler } from '../router/request-context.js';
import type { CacheSizes, CacheEntry } from './entry.js';
import { transitBytes } from './limits.js';
import type { CacheLocks } from './lock.js';
import { requiresRevalidation, isConditionalOrRange } from './policy/action.js';
import { directivesOf } from '../http/cache-control.js';
import { headFor } from './policy/etag-owner.js';
import { isFreshFor } from './policy/freshness.js';
import { asRevalidation, hasValidator } from './policy/validation.js';
import { replyFrom, type CachedReply } from './reply.js';
import { isHit, showsBlock, type CacheRequest } from './request.js';
import { PinnedBodies } from './storage/pinned-bodies.js';
import type { CacheStore } from './storage/store.js';
import { CacheWriter, type CacheMiss } from './writer.js';

/** Answers a request from the store, from another request's fetch, or by a fetch of its own. */
export class Lookup {
  private readonly writer: CacheWriter;
  private readonly pinned: PinnedBodies;

  constructor(
    private readonly store: CacheStore,
    private readonly locks: CacheLocks,
    sizes: CacheSizes,
  ) {
    this.writer = new CacheWriter(store, locks, sizes);
    this.pinned = new PinnedBodies(transitBytes(sizes));
  }

  async answer(request: CacheRequest, next: Handler, hasWaited = false): Promise<Reply> {
    const { exchange, context, key, isAggressive } = request;
    const generation = this.store.generationOf(key);
    const found = await this.store.find(key, exchange);
    if (exchange.cancellation.cancelled) throw ProxyError.clientGone();
    const isUsable =
      found && this.pinned.hasRoomFor(found.body) && !(await showsBlock(request, found));
    const stored = isUsable ? found : undefined;
    const hit = stored && isHit(request, stored.head) && replyFrom(stored, exchange, Date.now());
    if (hit) {
      context.cacheStatus = hasWaited ? `${context.cacheStatus}; collapsed` : 'hit';
      return this.serve(request, hit);
    }

    context.cacheStatus = `fwd=${whyForwarded(request, stored)}`;
    if (!isAggressive && directivesOf(exchange.headers).has('only-if-cached')) {
      throw new ProxyError('not-cached', 'the request says only-if-cached, and it is not');
    }
    // A request waits for a lock only once. If it then still misses, it fetches in parallel.
    const mayWait = !hasWaited && (isAggressive || !requiresRevalidation(exchange));
    const lock = mayWait ? this.locks.find(key) : undefined;
    if (!lock) return this.fetch({ request, generation, stored }, next);
    await lock.wait(exchange.cancellation, (head) => isHit(request, head));
    return this.answer(request, next, true);
  }

  private async fetch(
    miss: Omit<CacheMiss, 'lock' | 'requestedAt'>,
    next: Handler,
  ): Promise<Reply> {
    const { exchange, context, key, isReadOnly } = miss.request;
    const candidate =
      miss.stored && canRevalidate(miss.request, miss.stored) ? miss.stored : undefined;
    const yieldsEntry = candidate !== undefined || (!isReadOnly && !isConditionalOrRange(exchange));
    const lock = yieldsEntry ? this.locks.start(key, context) : undefined;
    const fetch: CacheMiss = { ...miss, lock, requestedAt: Date.now() };
    try {
      const headers =
        candidate && asRevalidation(exchange.headers, headFor(exchange, candidate.head));
      const reply = await next(headers ? { ...exchange, headers } : exchange, context);
      if (!candidate || reply.status !== 304) return this.writer.take(fetch, reply);

      discard(reply);
      context.cacheStatus += '; fwd-status=304';
      const entry = this.writer.refresh(fetch, candidate, reply);
      const whole: CachedReply = { ...headFor(exchange, entry.head), body: entry.body };
      return this.serve(miss.request, replyFrom(entry, exchange, Date.now()) ?? whole);
    } catch (error) {
      lock?.end();
      throw error;
    }
  }

  private serve({ context }: CacheRequest, { status, reason, headers, body }: CachedReply): Reply {
    context.servedBy = 'cache';
    context.cachedBytes = body.length;
    return { status, reason, headers, body: this.pinned.pin(body) };
  }
}

function canRevalidate(request: CacheRequest, { head }: CacheEntry): boolean {
  if (request.isReadOnly || isBackoffStatus(request.context, head.status)) return false;
  // A fresh entry gets here only if it could not answer, and a 304 would not change that.
  return hasValidator(headFor(request.exchange, head)) && !isHit(request, head);
}

/** In the terms of RFC 9211 section 2.2. */
function whyForwarded({ isAggressive }: CacheRequest, stored: CacheEntry | undefined): string {
  if (!stored) return 'miss';
  if (!isAggressive && !isFreshFor([], stored.head, Date.now())) return 'stale';
  return 'request';
}

import { joined } from '../common/bytes.js';
import { declaredLength, type Reply } from '../http/exchange.js';
import { isBackoffStatus } from '../router/request-context.js';
import { BodyCapture, type CaptureOptions, type CaptureBudget } from './body-capture.js';
import type { CacheSizes, CacheEntry, StoredHead } from './entry.js';
import { transitBytes } from './limits.js';
import type { CacheLock, CacheLocks } from './lock.js';
import { headToStore, isPartial, isWorthWaitingFor } from './policy/admission.js';
import { etagOwnerAfter304, etagOwnerOf } from './policy/etag-owner.js';
import { refreshed } from './policy/validation.js';
import type { CacheRequest } from './request.js';
import type { CacheStore } from './storage/store.js';

/** A request that the cache has passed on. */
export interface CacheMiss {
  readonly request: CacheRequest;
  /** The key's generation before the store was searched. */
  readonly generation: number;
  readonly requestedAt: number;
  /** The entry that the lookup found but could not serve, such as a stale one. */
  readonly stored: CacheEntry | undefined;
  readonly lock: CacheLock | undefined;
}

/** Stores the origin's responses, and releases each fetch's cache lock. */
export class CacheWriter {
  private readonly budget: CaptureBudget;

  constructor(
    private readonly store: CacheStore,
    private readonly locks: CacheLocks,
    private readonly sizes: CacheSizes,
  ) {
    this.budget = { bytesLeft: transitBytes(sizes) };
  }

  /** Returns the reply for the client, which is the same but for a body that is being copied. */
  take(fetch: CacheMiss, reply: Reply): Reply {
    const { request, requestedAt, stored, lock } = fetch;
    const { status, body } = reply;
    if (isPartial(status) || request.isReadOnly) {
      lock?.end();
      return reply;
    }
    // A refusal or a failure does not show that the resource has changed.
    const supersedes =
      status < 500 && !isBackoffStatus(request.context, status) && !request.context.isUncacheable;
    if (stored && supersedes) this.store.remove(stored.head);

    const etagOwner = etagOwnerOf(request.exchange, reply.headers, stored?.head);
    const head = headToStore(request, { ...reply, requestedAt, receivedAt: Date.now(), etagOwner });
    const declaredBytes = Buffer.isBuffer(body)
      ? body.length
      : declaredLength(request.exchange.method, reply);
    if (!head || reply.isUncacheable?.() || (declaredBytes ?? 0) > this.sizes.entryBytes) {
      this.decline(fetch);
      return reply;
    }

    request.context.cacheStatus += '; stored';
    const settle: CaptureOptions['settle'] = (outcome) => {
      if (outcome === 'abandoned') lock?.end();
      else if (outcome === 'too-long' || reply.isUncacheable?.()) this.decline(fetch);
      // A hit would lack the trailers.
      else if (reply.trailers?.().length) this.decline(fetch);
      else this.keep(fetch, { head, body: outcome });
    };
    if (Buffer.isBuffer(body)) {
      settle(joined([body]));
      return reply;
    }
    lock?.announce(head);
    const options = { budget: this.budget, maxBytes: this.sizes.entryBytes, declaredBytes, lock };
    return { ...reply, body: new BodyCapture(body, { ...options, settle }) };
  }

  /** Applies a 304. The entry returned is for this client alone, as it has the 304's cookies. */
  refresh(fetch: CacheMiss, { head, body }: CacheEntry, notModified: Reply): CacheEntry {
    const receivedAt = Date.now();
    const headers = refreshed(head.headers, notModified.headers, receivedAt);
    const etagOwner = etagOwnerAfter304(fetch.request.exchange, notModified.headers, head);
    const own: StoredHead = {
      ...head,
      headers,
      etagOwner,
      requestedAt: fetch.requestedAt,
      receivedAt,
    };
    const admitted = headToStore(fetch.request, own);
    if (admitted) {
      this.keep(fetch, { head: admitted, body });
    } else {
      this.store.remove(head);
      this.decline(fetch);
    }
    return { head: own, body };
  }

  private keep({ request, generation, lock }: CacheMiss, entry: CacheEntry): void {
    this.store.put(entry, generation);
    this.locks.noteOutcome(request.key, isWorthWaitingFor(request, entry.head));
    lock?.end();
  }

  private decline({ request, lock }: CacheMiss): void {
    this.locks.noteOutcome(request.key, false);
    lock?.end();
  }
}

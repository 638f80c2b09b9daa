import { isBackoffStatus } from '../chain/journey.js';
import { declaredLength, type Reply } from '../http/exchange.js';
import { admit, isPartial, isWorthWaitingFor } from './admission.js';
import { transitBytes } from './bounds.js';
import { Capture, joined, type CaptureOrder, type CaptureRoom } from './capture.js';
import type { CacheSizes, Entry, Head } from './entry.js';
import type { Flight, Flights } from './flights.js';
import type { Store } from './store.js';
import { refreshed } from './validation.js';
import type { Visit } from './visit.js';

/** A request that the cache has passed on. */
export interface Fetch {
  readonly visit: Visit;
  /** The key's generation before the store was searched. */
  readonly generation: number;
  readonly requestedAt: number;
  /** What the search found, and could not use as it stood. */
  readonly stored: Entry | undefined;
  readonly flight: Flight | undefined;
}

/** Brings what origins answer into the store, and ends each fetch's flight. */
export class Intake {
  private readonly room: CaptureRoom;

  constructor(
    private readonly store: Store,
    private readonly flights: Flights,
    private readonly sizes: CacheSizes,
  ) {
    this.room = { bytesLeft: transitBytes(sizes) };
  }

  /** Returns the reply for the client, which is the same but for a body that is being copied. */
  take(fetch: Fetch, reply: Reply): Reply {
    const { visit, requestedAt, stored, flight } = fetch;
    const { status, body } = reply;
    if (isPartial(status) || visit.isReadOnly) {
      flight?.end();
      return reply;
    }
    // A refusal or a failure does not show that the resource has changed.
    const supersedes = status < 500 && !isBackoffStatus(visit.journey, status);
    if (stored && supersedes) this.store.remove(stored.head);

    const head = admit(visit, { ...reply, requestedAt, receivedAt: Date.now() });
    const declaredBytes = Buffer.isBuffer(body)
      ? body.length
      : declaredLength(visit.exchange.method, reply);
    if (!head || reply.endsAtClose || (declaredBytes ?? 0) > this.sizes.entryBytes) {
      this.decline(fetch);
      return reply;
    }

    visit.journey.cacheStatus += '; stored';
    const settle: CaptureOrder['settle'] = (outcome) => {
      if (outcome === 'abandoned') flight?.end();
      // A hit would lack the trailers.
      else if (outcome === 'too-long' || reply.trailers?.().length) this.decline(fetch);
      else this.keep(fetch, { head, body: outcome });
    };
    if (Buffer.isBuffer(body)) {
      settle(joined([body]));
      return reply;
    }
    flight?.announce(head);
    const order = { room: this.room, mostBytes: this.sizes.entryBytes, declaredBytes, flight };
    return { ...reply, body: new Capture(body, { ...order, settle }) };
  }

  /** Applies a 304. The entry returned is for this client alone, as it has the 304's cookies. */
  refresh(fetch: Fetch, { head, body }: Entry, notModified: Reply): Entry {
    const receivedAt = Date.now();
    const headers = refreshed(head.headers, notModified.headers, receivedAt);
    const own: Head = { ...head, headers, requestedAt: fetch.requestedAt, receivedAt };
    const admitted = admit(fetch.visit, own);
    if (admitted) {
      this.keep(fetch, { head: admitted, body });
    } else {
      this.store.remove(head);
      this.decline(fetch);
    }
    return { head: own, body };
  }

  private keep({ visit, generation, flight }: Fetch, entry: Entry): void {
    this.store.put(entry, generation);
    this.flights.noteOutcome(visit.key, isWorthWaitingFor(visit, entry.head));
    flight?.end();
  }

  private decline({ visit, flight }: Fetch): void {
    this.flights.noteOutcome(visit.key, false);
    flight?.end();
  }
}

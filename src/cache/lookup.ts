import { isBackoffStatus, type Handler } from '../chain/journey.js';
import { discard, type Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import { answerFrom, type Answer } from './answer.js';
import { transitBytes } from './bounds.js';
import { directivesOf } from './directives.js';
import type { CacheSizes, Entry } from './entry.js';
import type { Flights } from './flights.js';
import { Intake, type Fetch } from './intake.js';
import { Loans } from './loans.js';
import { isFreshFor } from './policy.js';
import type { Store } from './store.js';
import { insistsOnOrigin, isNarrowed } from './treatment.js';
import { asRevalidation, hasValidator } from './validation.js';
import { isHit, type Visit } from './visit.js';

/** Answers a request from the store, from another request's fetch, or by a fetch of its own. */
export class Lookup {
  private readonly intake: Intake;
  private readonly loans: Loans;

  constructor(
    private readonly store: Store,
    private readonly flights: Flights,
    sizes: CacheSizes,
  ) {
    this.intake = new Intake(store, flights, sizes);
    this.loans = new Loans(transitBytes(sizes));
  }

  async answer(visit: Visit, next: Handler, hasWaited = false): Promise<Reply> {
    const { exchange, journey, key, isAggressive } = visit;
    const generation = this.store.generationOf(key);
    const found = await this.store.find(key, exchange);
    if (exchange.cancellation.cancelled) throw ProxyError.clientGone();
    const stored = found && this.loans.hasRoomFor(found.body) ? found : undefined;
    const hit = stored && isHit(visit, stored.head) && answerFrom(stored, exchange, Date.now());
    if (hit) {
      journey.cacheStatus = hasWaited ? `${journey.cacheStatus}; collapsed` : 'hit';
      return this.serve(visit, hit);
    }

    journey.cacheStatus = `fwd=${whyForwarded(visit, stored)}`;
    if (!isAggressive && directivesOf(exchange.headers).has('only-if-cached')) {
      throw new ProxyError('not-cached', 'the request says only-if-cached, and it is not');
    }
    // A request waits only once, so those whom a flight has failed go ahead side by side.
    const mayWait = !hasWaited && (isAggressive || !insistsOnOrigin(exchange));
    const flight = mayWait ? this.flights.find(key) : undefined;
    if (!flight) return this.fetch({ visit, generation, stored }, next);
    await flight.wait(exchange.cancellation, (head) => isHit(visit, head));
    return this.answer(visit, next, true);
  }

  private async fetch(miss: Omit<Fetch, 'flight' | 'requestedAt'>, next: Handler): Promise<Reply> {
    const { exchange, journey, key, isReadOnly } = miss.visit;
    const candidate =
      miss.stored && canRevalidate(miss.visit, miss.stored) ? miss.stored : undefined;
    const yieldsEntry = candidate !== undefined || (!isReadOnly && !isNarrowed(exchange));
    const flight = yieldsEntry ? this.flights.start(key) : undefined;
    const fetch: Fetch = { ...miss, flight, requestedAt: Date.now() };
    try {
      const headers = candidate && asRevalidation(exchange.headers, candidate.head);
      const reply = await next(headers ? { ...exchange, headers } : exchange, journey);
      if (!candidate || reply.status !== 304) return this.intake.take(fetch, reply);

      discard(reply);
      journey.cacheStatus += '; fwd-status=304';
      const entry = this.intake.refresh(fetch, candidate, reply);
      const whole: Answer = { ...entry.head, body: entry.body };
      return this.serve(miss.visit, answerFrom(entry, exchange, Date.now()) ?? whole);
    } catch (error) {
      flight?.end();
      throw error;
    }
  }

  private serve({ journey }: Visit, { status, reason, headers, body }: Answer): Reply {
    journey.servedBy = 'cache';
    journey.cachedBytes = body.length;
    return { status, reason, headers, body: this.loans.lend(body) };
  }
}

function canRevalidate(visit: Visit, { head }: Entry): boolean {
  if (visit.isReadOnly || isBackoffStatus(visit.journey, head.status)) return false;
  // A fresh entry gets here only if it could not answer, and a 304 would not change that.
  return hasValidator(head) && !isHit(visit, head);
}

/** In the terms of RFC 9211 section 2.2. */
function whyForwarded({ isAggressive }: Visit, stored: Entry | undefined): string {
  if (!stored) return 'miss';
  if (!isAggressive && !isFreshFor([], stored.head, Date.now())) return 'stale';
  return 'request';
}

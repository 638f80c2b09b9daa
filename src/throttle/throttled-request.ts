// One request under throttle rules: gets each of its attempts a turn, and ends that with the answer.
import { finished } from 'node:stream';
import { ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import type { Exchange, Reply } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import { retryAfterIn } from '../http/http-date.js';
import { siteOf } from '../http/initiator.js';
import { ProxyError } from '../http/proxy-error.js';
import type { AttemptThrottle, RequestContext, Turn } from '../router/request-context.js';
import type { Throttle } from '../rules/throttle.js';
import type { Claim } from './queue.js';
import type { Refusal, Scheduler, Ticket } from './scheduler.js';

export interface ThrottledParts {
  readonly scheduler: Scheduler;
  /** The request's rules, as they are now. */
  readonly throttles: () => readonly Throttle[];
  readonly isOutdated: () => boolean;
  /** Returns the client's error. */
  readonly onRefusal: (refusal: Refusal) => ProxyError;
}

let requests = 0;

export class ThrottledRequest implements AttemptThrottle {
  /** All its attempts have it, so a backoff goes ahead of requests that came later. */
  private readonly order = ++requests;
  private latest: Ticket | undefined;
  /** That ticket, if its turn has come and no attempt has used it. */
  private unused: Ticket | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly context: RequestContext,
    private readonly parts: ThrottledParts,
  ) {}

  /** Waits before the route is chosen, if it can, as a choice may be stale by the end of a wait. */
  async waitForFirstTurn(): Promise<void> {
    const turn = this.needsExit ? undefined : await this.wait();
    if (turn instanceof ProxyError) throw turn;
  }

  async turnAt(exit: string): Promise<Turn | ProxyError> {
    const ticket = (!this.needsExit && this.unused) || (await this.wait(exit));
    if (ticket instanceof ProxyError) return ticket;
    return {
      isFirst: this.context.attempts.length === 0,
      isOutdated: this.parts.isOutdated(),
      noteSent: () => this.parts.scheduler.noteSent(ticket),
      end: (reply) => this.endTurn(ticket, reply),
    };
  }

  /** Call once the request has its answer. */
  close(): void {
    if (this.unused) this.parts.scheduler.leave(this.unused);
  }

  private get needsExit(): boolean {
    return this.parts.throttles().some(({ per }) => per === 'exit');
  }

  private async wait(exit?: string): Promise<Ticket | ProxyError> {
    const { scheduler, onRefusal } = this.parts;
    const { cancellation, client, session } = this.exchange;
    const { context } = this;
    // An earlier attempt's refusal may be kept unread until this one ends, and so hold its place.
    if (this.latest) scheduler.leave(this.latest);
    this.unused = undefined;
    if (cancellation.cancelled) return ProxyError.clientGone();

    const since = performance.now();
    context.waitEndedAt = Infinity;
    let unsubscribe = ignore;
    const result = await new Promise<Ticket | ProxyError>((resolve) => {
      const ticket: Ticket = {
        order: this.order,
        claims: () => this.claimsAt(exit),
        decide: (refusal) => resolve(refusal ? onRefusal(refusal) : ticket),
      };
      this.latest = ticket;
      scheduler.enter(ticket);
      unsubscribe = cancellation.subscribe(() => {
        scheduler.leave(ticket);
        resolve(ProxyError.clientGone());
      });
    });
    unsubscribe();
    context.waitEndedAt = performance.now();
    context.waitedMs = (context.waitedMs ?? 0) + Math.round(context.waitEndedAt - since);
    if (result instanceof ProxyError) return result;
    this.unused = result;
    // Closing a session cuts its connections. What waited on them must not open it again.
    return session !== undefined && client.destroyed ? ProxyError.clientGone() : result;
  }

  private claimsAt(exit: string | undefined): Claim[] {
    const host = this.exchange.target.name;
    return this.parts.throttles().flatMap((throttle) => {
      if (throttle.per === 'exit') return exit ? { throttle, key: `${host} via ${exit}` } : [];
      return { throttle, key: throttle.per === 'site' ? siteOf(host) : host };
    });
  }

  private endTurn(ticket: Ticket, reply: Reply | undefined): void {
    const { scheduler } = this.parts;
    this.unused = undefined;
    if (reply?.status === 429 || reply?.status === 503)
      scheduler.pause(ticket, retryAfterIn(reply.headers));
    scheduler.noteSent(ticket);
    const leave = (): void => scheduler.leave(ticket);
    if (!reply || Buffer.isBuffer(reply.body) || isEventStream(reply)) leave();
    else finished(reply.body, leave);
  }
}

export function errorFor({ reason, claim, retryAfterMs }: Refusal): ProxyError {
  const causes: Record<Refusal['reason'], string> = {
    'max-wait': 'its turn did not come within maxWait',
    paused: "the site's Retry-After has paused its queue for longer than maxWait",
    'queue-full': `${LIMITS.waitingPerQueue} requests are waiting in its queue`,
    'too-many-waiting': `${LIMITS.waitingInAll} requests are waiting`,
    'too-many-queues': `${LIMITS.throttleQueues} queues are in use`,
  };
  const message = `throttled by the rule ${claim.throttle.id} for ${claim.key}: ${causes[reason]}`;
  const retryAfter = Math.max(1, Math.ceil(retryAfterMs / 1000));
  return new ProxyError('throttled', message, { retryAfter });
}

function isEventStream({ headers }: Reply): boolean {
  return /^\s*text\/event-stream\b/i.test(headerValue(headers, 'content-type') ?? '');
}

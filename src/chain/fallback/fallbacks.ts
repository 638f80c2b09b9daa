import { LRUCache } from 'lru-cache';
import type { RelayedHost } from '../../api/proxies.js';
import { atMost } from '../../common/bounded.js';
import { LIMITS } from '../../common/limits.js';
import { copyOf } from '../../common/text.js';
import { bounceFor, bounceReply } from '../../http/bounce.js';
import { clientKeyOf, type Exchange, type Reply } from '../../http/exchange.js';
import { isNamed, type Header } from '../../http/headers.js';
import { ProxyError } from '../../http/proxy-error.js';
import { matchInputOf, type MatchInput } from '../../rules/match/input.js';
import type { PlannedRequest } from '../planned-request.js';
import type { AttemptResult } from '../sender.js';
import { isChallenge } from '../verdict.js';
import type { Position } from '../visit/exit.js';
import { FirstAnswers } from './guess.js';
import { countRefusal, dropRefusal } from './measure.js';
import { isRelaying, nextPhase, phaseAt, type FallbackEvent, type Phase } from './phase.js';
import { isRefusedEverywhere, relayPositionOf } from './refusal.js';

const MAX_TEXT_LENGTH = 512;
const INITIATOR_FIELDS = ['origin', 'referer', 'sec-fetch-site'];

/** The way that a host is relayed, as the refusal that began it decided. */
export interface Relay {
  readonly position: Position;
  /** That exit is this visitor's. After a rotation, only its hop holds. */
  readonly visitorKey: string;
  readonly visitSite: string | undefined;
  /** The refused request. A relay may go where the rules would send that. */
  readonly input: MatchInput;
  readonly sign: string;
  readonly exitLabel: string | undefined;
  /** Until they have been judged. */
  firstAnswers: FirstAnswers | undefined;
}

/** What is known of one host, for one session and one kind of client. */
export interface Fallback {
  readonly origin: string;
  readonly host: string;
  readonly session: string | undefined;
  readonly client: string;
  phase: Phase | undefined;
  relay: Relay | undefined;
}

export interface FallbackObserver {
  /** Whether a tape records or replays that session, and so must see every request. */
  isTaped(session: string | undefined): boolean;
  onChange(fallback: Fallback, before: Phase | undefined): void;
  /** It would have fallen back, but for the way that its client asks. */
  onUnable(fallback: Fallback, why: 'no-second-request' | 'session-header'): void;
}

/** The hosts that are relayed unread, or lately were. docs/blocking.md has the rules. */
export class Fallbacks {
  /** With none, nothing could relay, so nothing falls back. */
  observer: FallbackObserver | undefined;
  private readonly byClient = new LRUCache<string, Fallback>(atMost(LIMITS.fallbacks));

  /** The fallback under which this client's connections to this host are relayed now. */
  relaying(exchange: Pick<Exchange, 'target' | 'tlsClient'>): Fallback | undefined {
    const fallback = this.find(exchange);
    return fallback && this.isInForce(fallback) ? fallback : undefined;
  }

  /**
   * Takes the end of an intercepted request. If its client is to ask again, it drops the refusal,
   * and returns the reply that says so and where the relay will leave from.
   */
  review(
    request: PlannedRequest,
    results: readonly AttemptResult[],
    answer: AttemptResult,
  ): { reply: Reply; position: Position } | undefined {
    const { exchange, traits } = request;
    const { outcome, sign } = answer;
    const key = exchange.kind === 'tunnel' ? undefined : clientKeyOf(exchange);
    if (key === undefined || outcome instanceof ProxyError) return undefined;
    const known = this.find(exchange);
    const mayBegin = !traits.isAsset && !traits.isPrefetch;
    if (sign === undefined) {
      if (known && mayBegin)
        this.apply(known, { kind: 'admitted', path: traits.pathHash, isPage: traits.isPage });
      return undefined;
    }
    const isRelayed = isRelaying(known?.phase);
    if (!(mayBegin || isRelayed) || !isRefusedEverywhere(results, exchange.method))
      return undefined;
    const position = isRelayed ? known?.relay?.position : relayPositionOf(request, results);
    if (!position || this.observer?.isTaped(exchange.session) !== false) return undefined;

    const fallback = known ?? newFallback(exchange);
    const bounce = bounceFor(exchange);
    // A relay's session is that of its CONNECT.
    const isSessionHidden = exchange.session !== fallback.session;
    if (!bounce || isSessionHidden) {
      this.observer.onUnable(fallback, isSessionHidden ? 'session-header' : 'no-second-request');
      return undefined;
    }

    if (!isRelayed) fallback.relay = relayOf(request, results, position, sign);
    this.byClient.set(key, fallback);
    this.apply(fallback, {
      kind: 'refused',
      path: traits.pathHash,
      askedAt: request.startedAt,
      challengedAt: exchange.tlsClient?.kind.isBrowser ? placeOfChallenge(answer) : undefined,
    });
    if (!isRelaying(fallback.phase)) return undefined;
    countRefusal(exchange.method, outcome, fallback.relay?.firstAnswers);
    if (bounce === 'next-time') {
      // Its next request may be a long time coming.
      this.apply(fallback, { kind: 'used' });
      return { reply: { ...outcome, bounce }, position };
    }
    dropRefusal(outcome, fallback.relay?.firstAnswers);
    answer.record.outcome = 'tunnel-fallback';
    return { reply: bounceReply(exchange, bounce), position };
  }

  /** With no event, it only lets time pass. */
  apply(fallback: Fallback, event?: FallbackEvent): void {
    const before = fallback.phase;
    const now = Date.now();
    fallback.phase = event ? nextPhase(before, event, now) : phaseAt(before, now);
    if (fallback.phase?.name !== before?.name) this.observer?.onChange(fallback, before);
  }

  /** Ends what has run out, so that it is logged and its memory is freed. */
  sweep(): void {
    for (const [key, fallback] of [...this.byClient]) {
      this.apply(fallback);
      if (!fallback.phase) this.byClient.delete(key);
    }
  }

  /** The most recently used first. */
  inForce(): Fallback[] {
    return [...this.byClient.values()].filter((fallback) => this.isInForce(fallback));
  }

  private find(exchange: Pick<Exchange, 'target' | 'tlsClient'>): Fallback | undefined {
    const fallback =
      this.byClient.size > 0 ? this.byClient.get(clientKeyOf(exchange) ?? '') : undefined;
    if (fallback) this.apply(fallback);
    return fallback;
  }

  private isInForce({ phase, session }: Fallback): boolean {
    return isRelaying(phaseAt(phase, Date.now())) && !this.observer?.isTaped(session);
  }
}

/** As the API shows it. */
export function describeFallback({ host, session, client, phase, relay }: Fallback): RelayedHost {
  const [since, until] = [phase?.since, phase?.until].map((at) => new Date(at ?? 0).toISOString());
  const { position, exitLabel: exit, sign = '' } = relay ?? {};
  const route = position?.hop ?? '';
  return { host, session, client, route, exit, sign, since: since ?? '', until: until ?? '' };
}

function placeOfChallenge(answer: AttemptResult): string | undefined {
  const { hop, exit, isFurtherTry } = answer.egress;
  if (!isChallenge(answer)) return undefined;
  return isFurtherTry ? `${hop.name} ${exit?.key}` : hop.name;
}

function newFallback({ target, tlsClient }: Exchange): Fallback {
  return {
    origin: target.origin,
    host: target.name,
    session: tlsClient?.session,
    client: tlsClient?.kind.name ?? '',
    phase: undefined,
    relay: undefined,
  };
}

function relayOf(
  { exchange, visitor, site }: PlannedRequest,
  results: readonly AttemptResult[],
  position: Position,
  sign: string,
): Relay {
  const shortened = (text: string): string => copyOf(text.slice(0, MAX_TEXT_LENGTH));
  const headers = INITIATOR_FIELDS.flatMap((name): Header[] => {
    const field = exchange.headers.find((header) => isNamed(header, name));
    return field ? [[name, shortened(field[1])]] : [];
  });
  return {
    position,
    visitorKey: visitor.key,
    visitSite: site,
    input: {
      ...matchInputOf(exchange),
      url: shortened(exchange.url),
      webSocketUrl: undefined,
      headers,
    },
    sign,
    exitLabel: results.find(({ egress }) => egress.exit === position.exit)?.record.exit,
    firstAnswers: new FirstAnswers(),
  };
}

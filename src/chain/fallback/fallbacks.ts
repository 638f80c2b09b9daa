import { LRUCache } from 'lru-cache';
import type { RelayedHost } from '../../api/proxies.js';
import { atMost } from '../../common/bounded.js';
import { LIMITS } from '../../common/limits.js';
import { clientKeyOf, type Exchange } from '../../http/exchange.js';
import type { MatchInput } from '../../rules/match/input.js';
import type { Position } from '../visit/exit.js';
import type { FirstAnswers } from './guess.js';
import { isRelaying, nextPhase, phaseAt, type FallbackEvent, type Phase } from './phase.js';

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
  /** The client or the site speaks no HTTP/2. */
  readonly isHttp1: boolean;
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

  find(exchange: Pick<Exchange, 'target' | 'tlsClient'>): Fallback | undefined {
    const fallback =
      this.byClient.size > 0 ? this.byClient.get(clientKeyOf(exchange) ?? '') : undefined;
    if (fallback) this.apply(fallback);
    return fallback;
  }

  keep(exchange: Exchange, fallback: Fallback): void {
    this.byClient.set(clientKeyOf(exchange) ?? '', fallback);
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

import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import { discard, type Exchange, type Reply } from '../../http/exchange.js';
import type { Hop, Rules } from '../../rules/compile.js';
import { decide, type Decision } from '../../rules/decision.js';
import type { ChainState } from '../state.js';
import { relayAffinityOf } from './affinity.js';
import type { Fallback, FallbackObserver, Relay } from './fallbacks.js';
import { FallbackLog } from './log.js';
import { isRelaying, type Phase } from './phase.js';
import { WatchedRelay } from './watched-relay.js';

const SWEEP_MS = 250;
/** An answer is taken for complete after this much silence. */
const QUIET_MS = 700;
const MAX_JUDGING_MS = 3_000;
/** A browser that ignores bad certificates is back this soon, and a crawler's next page is not. */
const RECONNECT_MS = 40;

export interface RelayerParts {
  readonly state: ChainState;
  readonly currentRules: () => Rules | undefined;
  readonly route: (exchange: Exchange, decision: Decision) => Promise<Reply>;
  readonly isTaped: (session: string | undefined) => boolean;
  readonly log: Logger;
}

/** Opens the relays of the tunnel fallback, and watches them for a reason to stop. */
export class Relayer implements FallbackObserver {
  readonly isTaped: RelayerParts['isTaped'];
  private readonly open = new Map<WatchedRelay, Fallback>();
  /** Those whose fallback has been stopped. Each is closed once that is safe. */
  private readonly unwanted = new Set<WatchedRelay>();
  /** When the relays that have yet to be judged began to answer, and last moved a byte. */
  private readonly judging = new Map<Fallback, { since: number; activeAt: number }>();
  /** Rejections by a browser, which stand unless it connects again at once. */
  private readonly rejections = new WeakMap<Relay, NodeJS.Timeout>();
  private readonly log: FallbackLog;
  private readonly timer = setInterval(() => this.sweep(), SWEEP_MS).unref();

  constructor(private readonly parts: RelayerParts) {
    this.isTaped = parts.isTaped;
    this.log = new FallbackLog(parts.log);
    parts.state.fallbacks.observer = this;
  }

  isRelayed(tunnel: Pick<Exchange, 'target' | 'tlsClient'>): boolean {
    return this.parts.state.fallbacks.relaying(tunnel) !== undefined;
  }

  /** The connection to the site, paused. With none, the client is to be intercepted after all. */
  async dial(exchange: Exchange, client: Socket): Promise<Socket | undefined> {
    const { state, route } = this.parts;
    const fallback = state.fallbacks.relaying(exchange);
    const relay = fallback?.relay;
    if (!relay) return undefined;
    clearTimeout(this.rejections.get(relay));
    state.fallbacks.apply(fallback, { kind: 'connected' });
    const hop = this.hopFor(exchange, relay);
    const { visitor } = state.requesterOf(exchange.session);
    const reply =
      hop && (await route(exchange, { action: 'chain', hops: [hop], avoidedCostPerGb: 0 }));
    const isWanted = !client.destroyed && !visitor.isRetired && !this.isTaped(exchange.session);
    if (reply?.socket && isWanted) {
      this.watch({ client, site: reply.socket }, exchange, fallback, relay);
      return reply.socket;
    }
    if (reply) discard(reply);
    if (isWanted) state.fallbacks.apply(fallback, { kind: 'no-relay' });
    return undefined;
  }

  /** Call when a tape starts, as it must see every request from then on. */
  closeTaped(): void {
    for (const [watched, { session }] of this.open) if (this.isTaped(session)) watched.close();
  }

  close(): void {
    clearInterval(this.timer);
  }

  onChange(fallback: Fallback, before: Phase | undefined): void {
    this.log.noteChange(fallback, before);
    if (!isRelaying(fallback.phase)) this.judging.delete(fallback);
    if (fallback.phase?.name !== 'stopped' && fallback.phase?.name !== 'retesting') return;
    for (const [watched, owner] of this.open) if (owner === fallback) this.unwanted.add(watched);
  }

  onUnable(fallback: Fallback, why: 'no-second-request' | 'session-header'): void {
    this.log.advise(fallback, why);
  }

  /** The only hop that the relay may take: a paid one, which the refused request could still take. */
  private hopFor({ session }: Exchange, relay: Relay): Hop | undefined {
    const { state, currentRules } = this.parts;
    const rules = currentRules();
    if (!rules?.chain.tunnelFallback) return undefined;
    const { position } = relayAffinityOf(relay, state.requesterOf(session), rules.chain);
    const { hops } = decide(rules, relay.input, state.isSpent);
    return hops.find(({ name, members }) => name === position?.hop && members.length > 0);
  }

  private watch(
    { client, site }: Record<'client' | 'site', Socket>,
    { tlsClient }: Exchange,
    fallback: Fallback,
    relay: Relay,
  ): void {
    const isCurrent = (): boolean => fallback.relay === relay && isRelaying(fallback.phase);
    const { isHttp1 } = relay;
    const watched: WatchedRelay = new WatchedRelay(
      client,
      site,
      { tlsClient, isHttp1 },
      {
        onRequest: (owedNothing) => {
          relay.firstAnswers?.noteRequest();
          if (isCurrent()) this.noteUse(fallback);
          // A crawl may never pause. A browser asks again for what a closing connection did not take.
          if (!owedNothing || !tlsClient?.kind.isBrowser) return;
          if (isCurrent() && !isHttp1 && relay.firstAnswers?.bounced === 1) this.judge(fallback);
          if (this.unwanted.has(watched)) watched.close();
        },
        onAnswer: (bytes) => {
          relay.firstAnswers?.noteAnswer(bytes);
          if (isCurrent()) this.noteUse(fallback);
        },
        onEnd: (failure) => {
          this.open.delete(watched);
          this.unwanted.delete(watched);
          if (!isCurrent()) return;
          if (failure === 'rejected' && tlsClient?.kind.isBrowser)
            this.doubtRejection(fallback, relay);
          else if (failure) this.parts.state.fallbacks.apply(fallback, { kind: failure });
          // A tool has its answer when it closes, and its next request may come at once.
          else if (this.judging.has(fallback) && !this.hasOpen(fallback)) this.judge(fallback);
        },
      },
    );
    this.open.set(watched, fallback);
    if (!isCurrent()) this.unwanted.add(watched);
  }

  private doubtRejection(fallback: Fallback, relay: Relay): void {
    const confirm = (): void => {
      const hasWorked = fallback.phase?.name === 'relayed';
      if (!hasWorked && !this.hasOpen(fallback))
        this.parts.state.fallbacks.apply(fallback, { kind: 'rejected' });
    };
    clearTimeout(this.rejections.get(relay));
    this.rejections.set(relay, setTimeout(confirm, RECONNECT_MS).unref());
  }

  private hasOpen(fallback: Fallback): boolean {
    return [...this.open.values()].includes(fallback);
  }

  private noteUse(fallback: Fallback): void {
    this.parts.state.fallbacks.apply(fallback, { kind: 'used' });
    if (!fallback.relay?.firstAnswers?.hasBegun) return;
    const activeAt = Date.now();
    this.judging.set(fallback, { since: this.judging.get(fallback)?.since ?? activeAt, activeAt });
  }

  private judge(fallback: Fallback): void {
    const { relay } = fallback;
    if (!this.judging.delete(fallback) || !relay) return;
    const kind = relay.firstAnswers?.guess();
    relay.firstAnswers = undefined;
    if (kind) this.parts.state.fallbacks.apply(fallback, { kind });
  }

  private sweep(): void {
    const now = Date.now();
    for (const [fallback, { since, activeAt }] of this.judging) {
      if (now - activeAt >= QUIET_MS || now - since >= MAX_JUDGING_MS) this.judge(fallback);
    }
    for (const watched of this.unwanted) {
      if (watched.owesNothing && now - watched.activeAt >= QUIET_MS) watched.close();
    }
    this.parts.state.fallbacks.sweep();
  }
}

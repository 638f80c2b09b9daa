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
import { Conversation } from './tls-records.js';

const SWEEP_MS = 250;
/** An answer is taken for complete after this much silence. */
const QUIET_MS = 700;
/** A busy connection may still be owed a slow answer, behind the quick ones that it has had. */
const BUSY_QUIET_MS = 5_000;
const FEW_REQUESTS = 4;
const MAX_JUDGING_MS = 30_000;

export interface RelayerParts {
  readonly state: ChainState;
  readonly currentRules: () => Rules | undefined;
  readonly route: (exchange: Exchange, decision: Decision) => Promise<Reply>;
  readonly isTaped: (session: string | undefined) => boolean;
  readonly log: Logger;
}

interface OpenRelay {
  readonly fallback: Fallback;
  readonly relay: Relay;
  readonly client: Socket;
  readonly conversation: Conversation;
  requests: number;
  activeAt: number;
  /** Its fallback has been stopped, so it is closed at its next pause. */
  isUnwanted: boolean;
}

/** Opens the relays of the tunnel fallback, and watches them for a reason to stop. */
export class Relayer implements FallbackObserver {
  readonly isTaped: RelayerParts['isTaped'];
  private readonly open = new Set<OpenRelay>();
  /** When each relay that has yet to be judged last moved a byte. */
  private readonly judging = new Map<Fallback, { relay: Relay; activeAt: number }>();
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
    state.fallbacks.apply(fallback, { kind: 'connected' });
    const hop = this.hopFor(exchange, relay);
    const reply =
      hop && (await route(exchange, { action: 'chain', hops: [hop], avoidedCostPerGb: 0 }));
    if (reply?.socket) {
      this.watch(exchange, { fallback, relay, client }, reply.socket);
      return reply.socket;
    }
    if (reply) discard(reply);
    if (!client.destroyed) state.fallbacks.apply(fallback, { kind: 'no-relay' });
    return undefined;
  }

  /** Call when a tape starts, as it must see every request from then on. */
  closeTaped(): void {
    for (const { fallback, client } of this.open) {
      if (this.isTaped(fallback.session)) client.destroy();
    }
  }

  close(): void {
    clearInterval(this.timer);
  }

  onChange(fallback: Fallback, before: Phase | undefined): void {
    this.log.noteChange(fallback, before);
    if (fallback.phase?.name !== 'stopped' && fallback.phase?.name !== 'retesting') return;
    for (const relay of this.open) relay.isUnwanted ||= relay.fallback === fallback;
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
    { tlsClient }: Exchange,
    ends: Pick<OpenRelay, 'fallback' | 'relay' | 'client'>,
    site: Socket,
  ): void {
    const { fallbacks } = this.parts.state;
    const { fallback, relay, client } = ends;
    const isCurrent = (): boolean => fallback.relay === relay && isRelaying(fallback.phase);
    const noteActivity = (): void => {
      open.activeAt = Date.now();
      if (!isCurrent()) return;
      fallbacks.apply(fallback, { kind: 'used' });
      if (relay.firstAnswers) this.judging.set(fallback, { relay, activeAt: open.activeAt });
    };
    const conversation = new Conversation({
      onRequest: () => {
        open.requests++;
        relay.firstAnswers?.noteRequest();
        noteActivity();
      },
      onAnswer: (bytes) => {
        relay.firstAnswers?.noteAnswer(bytes);
        noteActivity();
      },
    });
    const isUnwanted = !isCurrent();
    const open: OpenRelay = {
      ...ends,
      conversation,
      requests: 0,
      activeAt: Date.now(),
      isUnwanted,
    };
    let hasSiteSpoken = false;
    let hasEnded = false;
    const endedBy = (side: 'client' | 'site') => (): void => {
      if (hasEnded) return;
      hasEnded = true;
      this.open.delete(open);
      if (conversation.hasAsked || !isCurrent()) return this.judgeIfAlone(fallback);
      if (side === 'site' && !hasSiteSpoken) fallbacks.apply(fallback, { kind: 'no-relay' });
      // Node finishes a handshake before it checks. A browser also closes what it opened ahead.
      const hasLeft = side === 'client' && (client.readableEnded || client.errored !== null);
      const isRejection =
        conversation.hasAlerted || (hasSiteSpoken && hasLeft && !tlsClient?.kind.isBrowser);
      if (isRejection && !tlsClient?.overridesRejections)
        fallbacks.apply(fallback, { kind: 'rejected' });
    };

    this.open.add(open);
    client.on('data', (chunk: Buffer) => conversation.fromClient.read(chunk));
    site.on('data', (chunk: Buffer) => {
      hasSiteSpoken = true;
      conversation.fromSite.read(chunk);
    });
    client.once('end', endedBy('client')).once('close', endedBy('client'));
    site.once('end', endedBy('site')).once('close', endedBy('site'));
    if (client.destroyed) endedBy('client')();
  }

  /** A tool has its answer when it closes its connection, and its next request may come at once. */
  private judgeIfAlone(fallback: Fallback): void {
    if (!this.judging.has(fallback)) return;
    if (![...this.open].some((relay) => relay.fallback === fallback)) this.judge(fallback);
  }

  private judge(fallback: Fallback): void {
    const { relay } = this.judging.get(fallback) ?? {};
    this.judging.delete(fallback);
    if (!relay?.firstAnswers?.hasBegun || fallback.relay !== relay) return;
    const kind = relay.firstAnswers.guess();
    relay.firstAnswers = undefined;
    if (kind) this.parts.state.fallbacks.apply(fallback, { kind });
  }

  private sweep(): void {
    const now = Date.now();
    for (const [fallback, { activeAt }] of this.judging) {
      const isOverdue = now - (fallback.phase?.since ?? 0) >= MAX_JUDGING_MS;
      if (now - activeAt >= QUIET_MS || isOverdue) this.judge(fallback);
    }
    for (const { isUnwanted, conversation, requests, activeAt, client } of this.open) {
      const quietMs = requests <= FEW_REQUESTS ? QUIET_MS : BUSY_QUIET_MS;
      if (isUnwanted && !conversation.isWaiting && now - activeAt >= quietMs) client.destroySoon();
    }
    this.parts.state.fallbacks.sweep();
  }
}

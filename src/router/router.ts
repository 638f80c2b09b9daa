import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Exchange, Reply } from '../http/exchange.js';
import { NO_CONTENT, ProxyError } from '../http/proxy-error.js';
import type { Target } from '../http/target.js';
import { mayBeHttpsUpgrade, outlastUpgrade } from './https-upgrade.js';
import type { LostPages } from './lost-pages.js';
import { isRefused, outcomeOf } from './outcomes.js';
import { throwIfBlocked, type Handler, type RequestContext } from './request-context.js';
import { isAssetFor } from '../rules/assets.js';
import type { Rules } from '../rules/compile.js';
import { decide, type Decision } from '../rules/decision.js';
import { connectInputOf, matchInputOf } from '../rules/match/input.js';
import type { LiveRules } from '../store/live-rules.js';
import { cacheStatusOf, withTrace } from './trace.js';
import type { LoopDetector } from '../upstream/loop-detector.js';
import type { LoggedRequest, TrafficRecord, TrafficLog } from '../usage/traffic-log.js';
import type { Usage } from '../usage/usage.js';

export interface RouterParts {
  readonly liveRules: LiveRules;
  /** The handler stack: tapes, then the cache, then the attempt loop. */
  readonly handler: Handler;
  readonly usage: Usage;
  readonly traffic: TrafficLog;
  /** None if the access log has them. */
  readonly lostPages: LostPages | undefined;
  readonly sessions: { countRequest(name: string): { settings: { label: string | null } } };
  readonly gate: { noteRequest(exchange: Exchange): void };
  readonly loops: LoopDetector;
  readonly log: Logger;
  readonly trace: boolean;
}

const END_POLL_MS = 10;

/** Applies the rules to each request, passes it to the handlers, and records the result. */
export class Router {
  /** Requests that have begun and not ended. */
  private open = 0;

  constructor(private readonly parts: RouterParts) {}

  isTunnelled(target: Target): boolean {
    return this.parts.liveRules.current?.tunnel.find(connectInputOf(target)) !== undefined;
  }

  /** Never rejects: a failure becomes the proxy's own reply. A fallback's relay comes `decided`. */
  async route(exchange: Exchange, decided?: Decision): Promise<Reply> {
    try {
      const { liveRules, loops } = this.parts;
      if (loops.catchProbe(exchange.target.name)) return NO_CONTENT;
      if (!liveRules.current) {
        throw new ProxyError('not-ready', 'this daemon has no rules yet, so it sends nothing');
      }
      let label: string | undefined;
      if (exchange.session !== undefined) {
        // Closing a session cuts its connections. What was queued on them must not open it again.
        if (exchange.client.destroyed) throw ProxyError.clientGone();
        label = this.parts.sessions.countRequest(exchange.session).settings.label ?? undefined;
      }
      this.parts.gate.noteRequest(exchange);
      return await this.answer(exchange, this.begin(exchange, liveRules.current, label, decided));
    } catch (error) {
      return this.failureOf(error).toReply();
    }
  }

  /** For a shutdown: requests whose clients have been cut off take a moment to end. */
  async untilEnded(maxMs: number): Promise<void> {
    for (let ms = 0; this.open > 0 && ms < maxMs; ms += END_POLL_MS) await sleep(END_POLL_MS);
  }

  private async answer(exchange: Exchange, context: RequestContext): Promise<Reply> {
    const { handler, trace } = this.parts;
    const startedAt = Date.now();
    this.open++;
    try {
      throwIfBlocked(context.decision);
      const reply = await handler(exchange, context);
      this.account(exchange, context, { startedAt, status: reply.status, rest: restOf(reply) });
      return trace ? withTrace(reply, context) : reply;
    } catch (error) {
      const failure = this.failureOf(error);
      this.account(exchange, context, { startedAt, status: failure.status, failure });
      if (mayBeHttpsUpgrade(exchange, failure)) await outlastUpgrade(exchange, startedAt);
      const reply = failure.toReply();
      return trace ? { ...reply, headers: [...reply.headers, cacheStatusOf(context)] } : reply;
    }
  }

  private failureOf(error: unknown): ProxyError {
    const failure = ProxyError.from(error);
    if (failure.kind === 'internal')
      this.parts.log.error({ err: failure.cause }, 'a request failed');
    return failure;
  }

  private begin(
    exchange: Exchange,
    rules: Rules,
    label: string | undefined,
    decided?: Decision,
  ): RequestContext {
    const input = matchInputOf(exchange);
    const decision = decided ?? decide(rules, input, this.parts.usage.budgets.isSpent);
    return {
      rules,
      decision,
      attempts: [],
      attributions: [],
      label,
      isAsset: isAssetFor(rules.chain, input),
      start: undefined,
      visit: undefined,
      whyPaid: undefined,
      isUncacheable: false,
      servedBy: undefined,
      cachedBytes: undefined,
      cacheStatus: undefined,
      throttle: undefined,
      waitedMs: undefined,
      waitEndedAt: undefined,
    };
  }

  private account(exchange: Exchange, context: RequestContext, result: RouteResult): void {
    const { usage, traffic, log } = this.parts;
    const host = exchange.target.name;
    const rows = { host, resourceType: exchange.resourceTypes[0] ?? 'other', label: context.label };
    usage.countRequest(rows);
    if (context.decision.action === 'block') usage.countRefusal('blocked');
    else if (result.failure && result.failure.kind !== 'client-gone') usage.countRefusal('failed');
    if (context.servedBy === 'cache') {
      usage.countCacheHit(rows, context.cachedBytes ?? 0, context.decision.avoidedCostPerGb);
    }
    if (!context.isAsset) {
      for (const attempt of context.attempts)
        usage.countSiteAttempt(host, attempt.route, outcomeOf(attempt, context, result.failure));
    }

    const record = trafficRecordOf(exchange, context, result);
    const logged = traffic.record(record, host, context.attributions ?? []);
    log.debug(record, 'request');
    const { rest, failure } = result;
    const end = (): void => this.end(exchange, logged, failure ?? cutOf(rest));
    if (rest && !rest.closed) rest.once('close', end);
    else end();
  }

  /** Every request ends here, whether it was whole, failed, was relayed or lost its client. */
  private end(exchange: Exchange, logged: LoggedRequest, failure: ProxyError | undefined): void {
    this.open--;
    logged.record.error = failure?.message;
    this.parts.traffic.end(logged, exchange.url);
    this.parts.lostPages?.note(exchange, logged.record, failure);
  }
}

interface RouteResult {
  readonly startedAt: number;
  readonly status: number;
  readonly failure?: ProxyError;
  /** What is still to pass after the head: a streamed body, or a relay's far end. */
  readonly rest?: Readable | undefined;
}

function restOf({ socket, body }: Reply): Readable | undefined {
  return socket ?? (Buffer.isBuffer(body) ? undefined : body);
}

/** Why a body broke off, unless that was because its client had left. */
function cutOf(rest: Readable | undefined): ProxyError | undefined {
  const cause = rest?.errored;
  return cause instanceof ProxyError && cause.kind !== 'client-gone' ? cause : undefined;
}

function trafficRecordOf(
  exchange: Exchange,
  context: RequestContext,
  result: RouteResult,
): TrafficRecord {
  const { action, rule, filter } = context.decision;
  return {
    startedAt: result.startedAt,
    method: exchange.method,
    url: exchange.url,
    resourceType: exchange.resourceTypes[0],
    session: exchange.session,
    label: context.label,
    client: exchange.client.remoteAddress,
    asset: context.isAsset || undefined,
    action,
    rule: rule && { id: rule.id, kind: action === 'block' ? 'block' : 'passthrough' },
    list: filter && rule?.list,
    filter,
    start: context.start,
    visit: context.visit,
    whyPaid: context.whyPaid,
    servedBy: context.servedBy,
    status: result.status,
    refused: (!result.failure && isRefused(context)) || undefined,
    error: result.failure?.message,
    ms: Date.now() - result.startedAt,
    waitedMs: context.waitedMs,
    attempts: context.attempts,
  };
}

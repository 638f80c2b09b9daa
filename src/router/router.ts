import type { Logger } from 'pino';
import type { Exchange, Reply } from '../http/exchange.js';
import { NO_CONTENT, ProxyError } from '../http/proxy-error.js';
import type { Target } from '../http/target.js';
import type { Handler, RequestContext } from './request-context.js';
import type { Rules } from '../rules/compile.js';
import { decide, type Decision } from '../rules/decision.js';
import { connectInputOf, matchInputOf } from '../rules/match/input.js';
import type { LiveRules } from '../store/live-rules.js';
import { cacheStatusOf, withTrace } from './trace.js';
import type { LoopDetector } from '../upstream/loop-detector.js';
import type { TrafficRecord, TrafficLog } from '../usage/traffic-log.js';
import type { Usage } from '../usage/usage.js';

export interface RouterParts {
  readonly liveRules: LiveRules;
  /** The handler stack: tapes, then the cache, then the attempt loop. */
  readonly handler: Handler;
  readonly usage: Usage;
  readonly traffic: TrafficLog;
  readonly sessions: { countRequest(name: string): void };
  readonly gate: { noteRequest(exchange: Exchange): void };
  readonly loops: LoopDetector;
  readonly log: Logger;
  readonly trace: boolean;
}

/** Applies the rules to each request, passes it to the handlers, and records the result. */
export class Router {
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
      if (exchange.session !== undefined) {
        // Closing a session cuts its connections. What was queued on them must not open it again.
        if (exchange.client.destroyed) throw ProxyError.clientGone();
        this.parts.sessions.countRequest(exchange.session);
      }
      this.parts.gate.noteRequest(exchange);
      return await this.answer(exchange, this.begin(exchange, liveRules.current, decided));
    } catch (error) {
      return this.failureOf(error).toReply();
    }
  }

  private async answer(exchange: Exchange, context: RequestContext): Promise<Reply> {
    const { handler, trace } = this.parts;
    const startedAt = Date.now();
    try {
      const { action, rule } = context.decision;
      if (action === 'block') throw new ProxyError('denied', `blocked by the rule ${rule?.id}`);
      const reply = await handler(exchange, context);
      this.account(exchange, context, { startedAt, status: reply.status });
      return trace ? withTrace(reply, context) : reply;
    } catch (error) {
      const failure = this.failureOf(error);
      this.account(exchange, context, { startedAt, status: failure.status, failure });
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

  private begin(exchange: Exchange, rules: Rules, decided?: Decision): RequestContext {
    const decision =
      decided ?? decide(rules, matchInputOf(exchange), this.parts.usage.budgets.isSpent);
    return {
      rules,
      decision,
      attempts: [],
      start: undefined,
      visit: undefined,
      whyPaid: undefined,
      isUncacheable: false,
      servedBy: undefined,
      cachedBytes: undefined,
      cacheStatus: undefined,
      throttle: undefined,
      waitedMs: undefined,
    };
  }

  private account(exchange: Exchange, context: RequestContext, result: RouteResult): void {
    const { usage, traffic, log } = this.parts;
    const host = exchange.target.name;
    const resourceType = exchange.resourceTypes[0] ?? 'other';
    usage.countRequest(host, resourceType);
    if (context.decision.action === 'block') usage.countRefusal('blocked');
    else if (result.failure && result.failure.kind !== 'client-gone') usage.countRefusal('failed');
    if (context.servedBy === 'cache') {
      usage.countCacheHit(
        { host, resourceType },
        context.cachedBytes ?? 0,
        context.decision.avoidedCostPerGb,
      );
    }

    const record = trafficRecordOf(exchange, context, result);
    traffic.record(record);
    log.debug(record, 'request');
  }
}

interface RouteResult {
  readonly startedAt: number;
  readonly status: number;
  readonly failure?: ProxyError;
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
    action,
    rule: rule && { id: rule.id, kind: action === 'block' ? 'block' : 'passthrough' },
    list: filter && rule?.list,
    filter,
    start: context.start,
    visit: context.visit,
    whyPaid: context.whyPaid,
    servedBy: context.servedBy,
    status: result.status,
    error: result.failure?.message,
    ms: Date.now() - result.startedAt,
    waitedMs: context.waitedMs,
    attempts: context.attempts,
  };
}

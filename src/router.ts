import type { Logger } from 'pino';
import type { Handler, Journey } from './chain/journey.js';
import type { Exchange, Reply } from './http/exchange.js';
import type { Header } from './http/headers.js';
import { NO_CONTENT, ProxyError, structuredString } from './http/proxy-error.js';
import type { Target } from './http/target.js';
import type { Rules } from './rules/compile.js';
import { decide } from './rules/decision.js';
import type { Rulebook } from './store/rulebook.js';
import type { LoopWatch } from './upstream/loop-watch.js';
import type { Sighting, TrafficLog } from './usage/traffic-log.js';
import type { Usage } from './usage/usage.js';

export interface RouterParts {
  readonly rulebook: Rulebook;
  /** Tapes, around the cache, around the attempt loop. */
  readonly handler: Handler;
  readonly usage: Usage;
  readonly traffic: TrafficLog;
  readonly loops: LoopWatch;
  readonly log: Logger;
  readonly trace: boolean;
}

/** The middle of a request's path: decide, answer, and account for it. */
export class Router {
  constructor(private readonly parts: RouterParts) {}

  isTunnelled({ origin, name }: Target): boolean {
    const subject = { url: origin, host: name, resourceTypes: [] };
    return this.parts.rulebook.current?.tunnel.find(subject) !== undefined;
  }

  /** Never rejects: a failure becomes the proxy's own reply. */
  async route(exchange: Exchange): Promise<Reply> {
    const { rulebook, handler, loops, trace } = this.parts;
    if (loops.catchProbe(exchange.target.name)) return NO_CONTENT;
    if (!rulebook.current) {
      return new ProxyError(
        'not-ready',
        'this daemon has no rules yet, so it sends nothing',
      ).toReply();
    }

    const startedAt = Date.now();
    const journey = this.begin(exchange, rulebook.current);
    try {
      const { action, rule } = journey.decision;
      if (action === 'block') throw new ProxyError('denied', `blocked by the rule ${rule?.id}`);
      const reply = await handler(exchange, journey);
      this.account(exchange, journey, { startedAt, status: reply.status });
      return trace ? withTrace(reply, journey) : reply;
    } catch (error) {
      if (!(error instanceof ProxyError)) this.parts.log.error({ err: error }, 'a request failed');
      const failure = ProxyError.from(error);
      this.account(exchange, journey, { startedAt, status: failure.status, failure });
      const reply = failure.toReply();
      return trace ? { ...reply, headers: [...reply.headers, cacheStatusOf(journey)] } : reply;
    }
  }

  private begin({ url, target, resourceTypes }: Exchange, rules: Rules): Journey {
    const subject = { url, host: target.name, resourceTypes };
    const decision = decide(rules, subject, this.parts.usage.budgets.isSpent);
    return {
      rules,
      decision,
      attempts: [],
      servedBy: undefined,
      cachedBytes: undefined,
      cacheStatus: undefined,
    };
  }

  private account(exchange: Exchange, journey: Journey, ending: Ending): void {
    const { usage, traffic, log } = this.parts;
    const host = exchange.target.name;
    const resourceType = exchange.resourceTypes[0] ?? 'other';
    usage.countRequest(host, resourceType);
    if (journey.decision.action === 'block') usage.countRefusal('blocked');
    else if (ending.failure && ending.failure.kind !== 'client-gone') usage.countRefusal('failed');
    if (journey.servedBy === 'cache') {
      usage.countCacheHit(
        { host, resourceType },
        journey.cachedBytes ?? 0,
        journey.decision.tollPerGb,
      );
    }

    const sighting = sightingOf(exchange, journey, ending);
    traffic.record(sighting);
    log.debug(sighting, 'request');
  }
}

interface Ending {
  readonly startedAt: number;
  readonly status: number;
  readonly failure?: ProxyError;
}

function sightingOf(exchange: Exchange, journey: Journey, ending: Ending): Sighting {
  const { action, rule } = journey.decision;
  return {
    startedAt: ending.startedAt,
    method: exchange.method,
    url: exchange.url,
    resourceType: exchange.resourceTypes[0],
    session: exchange.session,
    action,
    rule: rule && { id: rule.id, kind: action === 'block' ? 'block' : 'passthrough' },
    servedBy: journey.servedBy,
    status: ending.status,
    error: ending.failure?.message,
    ms: Date.now() - ending.startedAt,
    attempts: journey.attempts,
  };
}

/** RFC 9209 and RFC 9211: our member goes after any that the origin's side has added. */
function withTrace(reply: Reply, journey: Journey): Reply {
  const last = journey.attempts.at(-1);
  const proxyStatus = last
    ? `next-hop=${structuredString(last.route)}; received-status=${last.status ?? reply.status}; ` +
      `attempts=${journey.attempts.length}`
    : `details=${structuredString(`from the ${journey.servedBy}`)}`;
  const added: Header[] = [['Proxy-Status', `shunpike; ${proxyStatus}`], cacheStatusOf(journey)];
  return { ...reply, headers: [...reply.headers, ...added] };
}

function cacheStatusOf({ cacheStatus = 'fwd=bypass' }: Journey): Header {
  return ['Cache-Status', `shunpike; ${cacheStatus}`];
}

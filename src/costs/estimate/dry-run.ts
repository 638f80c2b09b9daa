// The daemon's rules, cache and chain, with recorded answers in place of the network.
import { devNull } from 'node:os';
import { pino } from 'pino';
import { Cache, type CacheSizes } from '../../cache/cache.js';
import { isNotModified } from '../../cache/policy/validation.js';
import { Attempts } from '../../chain/attempts.js';
import { asTunnel } from '../../chain/explain/question.js';
import { ChainState } from '../../chain/state.js';
import { declaredLength, NO_BODY, type Exchange, type Reply } from '../../http/exchange.js';
import { forwardedResponseHeaders } from '../../http/forwarding.js';
import { headerValue, withoutHeaders, type Header, type HeaderList } from '../../http/headers.js';
import { parseHttpDate } from '../../http/http-date.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { RequestContext } from '../../router/request-context.js';
import type { Rules } from '../../rules/compile.js';
import { decide } from '../../rules/decision.js';
import { connectInputOf, matchInputOf } from '../../rules/match/input.js';
import { SessionRegistry } from '../../sessions/registry.js';
import type { Route } from '../../upstream/route.js';
import type { Recorded } from './recording.js';

/** An attempt that the daemon would make: the request as it would leave, and its answer. */
export interface Attempted {
  readonly route: Route;
  readonly transfer: Recorded;
}

export interface Outcome {
  readonly context: RequestContext;
  readonly attempted: readonly Attempted[];
}

const log = pino({ enabled: false });
/** An estimate is of the whole crawl, so no budget ends it. */
const isSpent = (): boolean => false;

export class DryRun {
  private readonly state = new ChainState(isSpent, new SessionRegistry().requesterOf);

  private constructor(
    private readonly rules: Rules,
    private readonly cache: Cache,
    private readonly sizes: CacheSizes,
  ) {}

  static async open(rules: Rules, sizes: CacheSizes): Promise<DryRun> {
    // With no room on disk, and a folder that can hold nothing, the cache has only its memory.
    return new DryRun(rules, await Cache.open(devNull, { ...sizes, diskBytes: 0 }, log), sizes);
  }

  async route(recorded: Recorded): Promise<Outcome> {
    const { rules, state } = this;
    const isTunnelled = rules.tunnel.find(connectInputOf(recorded.exchange.target)) !== undefined;
    const exchange = isTunnelled ? asTunnel(recorded.exchange) : recorded.exchange;
    state.gate.noteRequest(exchange);
    const decision = decide(rules, matchInputOf(exchange), isSpent);
    const context: RequestContext = { rules, decision, attempts: [] };
    const attempted: Attempted[] = [];
    if (decision.action === 'block') return { context, attempted };

    const attempts = this.attemptLoop((outgoing, route) => {
      const transfer = isTunnelled ? recorded : withinLimit(answering(outgoing, recorded), route);
      attempted.push({ route, transfer });
      return isTunnelled ? { status: 200, headers: [], body: NO_BODY } : this.replyOf(transfer);
    });
    try {
      await this.cache.around(attempts.run.bind(attempts))(exchange, context);
    } catch (error) {
      if (!(error instanceof ProxyError) || error.kind === 'internal') throw error;
    }
    return { context, attempted };
  }

  /** With no throttle in a request's context and no relayer, nothing waits or falls back. */
  private attemptLoop(answer: (exchange: Exchange, route: Route) => Reply): Attempts {
    const upstream = { send: (...sent: [Exchange, Route]) => Promise.resolve(answer(...sent)) };
    return new Attempts(upstream, { countAttempt() {}, countBackoff() {} }, this.state, log);
  }

  private replyOf({ answer, sizes }: Recorded): Reply {
    // It failed in the browser, or was cut. Neither is a hop's fault, or is tried again.
    if (!answer) throw ProxyError.clientGone();
    const headers = withoutHeaders(forwardedResponseHeaders(answer.headers), 'content-encoding');
    return {
      status: answer.status,
      headers: datedNow(headers),
      body: answer.bodyStart,
      isUncacheable: () => sizes.downloadBytes > this.sizes.entryBytes,
    };
  }
}

/** The recorded answer, or the 304 that the site would give when our cache revalidates it. */
function answering(exchange: Exchange, recorded: Recorded): Recorded {
  const { answer, sizes } = recorded;
  const isRevalidated =
    answer?.status === 200 &&
    isNotModified(exchange.headers, answer.headers) &&
    !isNotModified(recorded.exchange.headers, answer.headers);
  if (!isRevalidated) return { ...recorded, exchange };
  return {
    ...recorded,
    exchange,
    answer: { ...answer, status: 304, bodyStart: NO_BODY },
    sizes: { ...sizes, downloadBytes: 0, includesHead: false },
  };
}

/** Past a hop's `maxResponseBytes` an answer is cut: at its head, if that declares the length. */
function withinLimit(recorded: Recorded, { maxResponseBytes = Infinity }: Route): Recorded {
  const { exchange, answer, sizes } = recorded;
  if (!answer || exchange.kind !== 'request') return recorded;
  const declared = declaredLength(exchange.method, answer);
  if ((declared ?? sizes.downloadBytes) <= maxResponseBytes) return recorded;
  const downloadBytes = declared === undefined ? maxResponseBytes : 0;
  return { ...recorded, answer: undefined, sizes: { ...sizes, downloadBytes } };
}

/** Or the cache would find all of an old recording stale. */
function datedNow(headers: HeaderList): HeaderList {
  const age = Date.now() - (parseHttpDate(headerValue(headers, 'date') ?? '') ?? Date.now());
  return headers.map(([name, value]): Header => {
    const time = /^(date|expires)$/i.test(name) ? parseHttpDate(value) : undefined;
    return [name, time === undefined ? value : new Date(time + age).toUTCString()];
  });
}

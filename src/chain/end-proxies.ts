import type { Logger } from 'pino';
import type { CheckProgress, CheckResult, Learned, Proxies } from '../api/proxies.js';
import type { Cancellation } from '../common/cancellation.js';
import { maskProxy, type EndProxy } from '../common/end-proxy.js';
import { discard } from '../http/exchange.js';
import { ownRequest } from '../http/own-request.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Target } from '../http/target.js';
import type { Chain, Hop } from '../rules/compile.js';
import { withVars } from '../rules/login-vars.js';
import { signInHead, signInputOf } from '../rules/signs.js';
import type { Upstream } from '../upstream/upstream.js';
import { hopKey, memberKey, type TrafficKind } from './breakers.js';
import { Feedback } from './feedback.js';
import { withSession } from './selection.js';
import { attributionOf } from './sender.js';
import type { UpstreamState } from './state.js';

interface Member {
  readonly hop: Hop;
  readonly member: EndProxy;
}

export interface ProxyCheck {
  readonly target: Target;
  readonly path: string;
  readonly cancellation: Cancellation;
  readonly onProgress?: (progress: CheckProgress) => void;
}

const CHECKS_AT_ONCE = 32;

/** The chain's end proxies, for the admin API: their health, and active checks. */
export class EndProxies {
  private readonly feedback: Feedback;

  constructor(
    private readonly upstream: Pick<Upstream, 'send'>,
    private readonly state: UpstreamState,
    log: Logger,
  ) {
    this.feedback = new Feedback(state, log);
  }

  report(chain: Chain): Proxies {
    const proxies = membersOf(chain).map(({ hop, member }) => ({
      hop: hop.name,
      proxyUrl: maskProxy(member),
      ...this.state.health.report(member),
    }));
    return { proxies, learned: chain.learn ? this.learned(chain) : [] };
  }

  /** Results come in the chain's order. */
  async check(chain: Chain, check: ProxyCheck): Promise<CheckResult[]> {
    const members = membersOf(chain);
    const queue = members.entries();
    const results: CheckResult[] = [];
    let done = 0;
    const work = async (): Promise<void> => {
      for (const [index, member] of queue) {
        if (check.cancellation.cancelled) return;
        const result = await this.tryMember(member, check);
        results[index] = result;
        check.onProgress?.({ index, done: ++done, total: members.length, result });
      }
    };
    await Promise.all(Array.from({ length: CHECKS_AT_ONCE }, work));
    return results;
  }

  private async tryMember(
    egress: Member,
    { target, path, cancellation }: ProxyCheck,
  ): Promise<CheckResult> {
    const { hop, member } = egress;
    const named = { hop: hop.name, proxyUrl: maskProxy(member) };
    if (this.state.isSpent(hop)) {
      return { ...named, ok: false, error: 'not tried: the hop is past its budget', latencyMs: 0 };
    }
    const exchange = ownRequest(target, path);
    const unsubscribe = cancellation.subscribe(() => exchange.cancellation.cancel());
    const startedAt = performance.now();
    this.state.health.noteAttempt(member);
    const outcome = await this.upstream
      .send(exchange, {
        proxy: withVars(withSession(member, target.name), hop.vars),
        attribution: attributionOf(exchange, egress, 0),
        timeoutMs: hop.timeoutMs,
      })
      .catch((error: unknown) => ProxyError.from(error));
    unsubscribe();

    const latencyMs = Math.round(performance.now() - startedAt);
    this.feedback.noteHealth(egress, outcome, latencyMs);
    if (outcome instanceof ProxyError) {
      return { ...named, ok: false, error: outcome.message, latencyMs };
    }
    discard(outcome);
    const sign = signInHead(hop, signInputOf(exchange, outcome));
    return { ...named, ok: sign === undefined, status: outcome.status, latencyMs };
  }

  private learned(chain: Chain): Learned[] {
    const open = this.state.breakers.list();
    if (open.length === 0) return [];
    const routes = new Map<string, { hop: Hop; member?: EndProxy; traffic: TrafficKind }>();
    for (const traffic of ['pages', 'assets'] as const) {
      for (const hop of chain.hops) routes.set(hopKey(hop, traffic), { hop, traffic });
      for (const { hop, member } of membersOf(chain))
        routes.set(memberKey(member, traffic), { hop, member, traffic });
    }
    return open.flatMap(({ host, routeKey, breaker }) => {
      const route = routes.get(routeKey);
      if (!route) return [];
      const { hop, member, traffic } = route;
      const nextProbe = new Date(breaker.probeAt).toISOString();
      const proxyUrl = member && maskProxy(member);
      return [{ host, hop: hop.name, proxyUrl, traffic, refusals: breaker.refusals, nextProbe }];
    });
  }
}

function membersOf({ hops }: Chain): Member[] {
  return hops.flatMap((hop) => hop.members.map((member) => ({ hop, member })));
}

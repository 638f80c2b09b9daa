import type { CheckProgress, CheckResult, Learned, Proxies } from '../api/proxies.js';
import type { Cancellation } from '../common/cancellation.js';
import { maskProxy, type EndProxy } from '../common/end-proxy.js';
import { discard } from '../http/exchange.js';
import { ownRequest } from '../http/own-request.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Target } from '../http/target.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { Upstream } from '../upstream/upstream.js';
import { attributionOf } from './attempts.js';
import { noteHealth } from './feedback.js';
import { hopKey, memberKey, type UpstreamState } from './plan.js';
import { withSession } from './selection.js';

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
  constructor(
    private readonly upstream: Pick<Upstream, 'send'>,
    private readonly upstreamState: UpstreamState,
  ) {}

  report(chain: Chain): Proxies {
    const proxies = membersOf(chain).map(({ hop, member }) => ({
      hop: hop.name,
      proxyUrl: maskProxy(member),
      ...this.upstreamState.health.report(member),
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
    if (this.upstreamState.isSpent(hop)) {
      return { ...named, ok: false, error: 'not tried: the hop is past its budget', latencyMs: 0 };
    }
    const exchange = ownRequest(target, path);
    const unsubscribe = cancellation.subscribe(() => exchange.cancellation.cancel());
    const startedAt = performance.now();
    this.upstreamState.health.noteAttempt(member);
    const outcome = await this.upstream
      .send(exchange, {
        proxy: withSession(member, target.name),
        attribution: attributionOf(exchange, egress, 0),
      })
      .catch((error: unknown) => ProxyError.from(error));
    unsubscribe();

    const latencyMs = Math.round(performance.now() - startedAt);
    noteHealth(this.upstreamState.health, egress, outcome, latencyMs);
    if (outcome instanceof ProxyError)
      return { ...named, ok: false, error: outcome.message, latencyMs };
    discard(outcome);
    const { status } = outcome;
    return { ...named, ok: !hop.backoffStatuses.has(status), status, latencyMs };
  }

  private learned(chain: Chain): Learned[] {
    const routes = new Map<string, { hop: Hop; member?: EndProxy }>();
    for (const hop of chain.hops) routes.set(hopKey(hop), { hop });
    for (const egress of membersOf(chain)) routes.set(memberKey(egress.member), egress);
    return this.upstreamState.breakers.list().flatMap(({ host, routeKey, breaker }) => {
      const { hop, member } = routes.get(routeKey) ?? {};
      if (!hop) return [];
      const nextProbe = new Date(breaker.probeAt).toISOString();
      const proxyUrl = member && maskProxy(member);
      return [{ host, hop: hop.name, proxyUrl, refusals: breaker.refusals, nextProbe }];
    });
  }
}

function membersOf({ hops }: Chain): Member[] {
  return hops.flatMap((hop) => hop.members.map((member) => ({ hop, member })));
}

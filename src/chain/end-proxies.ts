import type { CheckProgress, CheckResult, Learned, Proxies } from '../api/proxies.js';
import type { Cancellation } from '../common/cancellation.js';
import { maskProxy, type EndProxy } from '../common/end-proxy.js';
import { discard } from '../http/exchange.js';
import { ownRequest } from '../http/own-request.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Target } from '../http/target.js';
import type { Chain, Hop } from '../rules/compile.js';
import type { Upstream } from '../upstream/upstream.js';
import { shareOf } from './attempts.js';
import { noteHealth } from './debrief.js';
import { hopWay, memberWay, type Knowledge } from './itinerary.js';
import { withSession } from './selection.js';

interface Member {
  readonly hop: Hop;
  readonly member: EndProxy;
}

export interface Check {
  readonly target: Target;
  readonly path: string;
  readonly cancellation: Cancellation;
  readonly onProgress?: (progress: CheckProgress) => void;
}

const CHECKS_AT_ONCE = 32;

/** The chain's end proxies, for the admin API: how they are doing, and a trial of each. */
export class EndProxies {
  constructor(
    private readonly upstream: Pick<Upstream, 'send'>,
    private readonly knowledge: Knowledge,
  ) {}

  report(chain: Chain): Proxies {
    const proxies = membersOf(chain).map(({ hop, member }) => ({
      hop: hop.name,
      proxyUrl: maskProxy(member),
      ...this.knowledge.health.report(member),
    }));
    return { proxies, learned: chain.learn ? this.learned(chain) : [] };
  }

  /** Results come in the chain's order. */
  async check(chain: Chain, check: Check): Promise<CheckResult[]> {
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
    leg: Member,
    { target, path, cancellation }: Check,
  ): Promise<CheckResult> {
    const { hop, member } = leg;
    const named = { hop: hop.name, proxyUrl: maskProxy(member) };
    if (this.knowledge.isSpent(hop)) {
      return { ...named, ok: false, error: 'not tried: the hop is past its budget', latencyMs: 0 };
    }
    const exchange = ownRequest(target, path);
    const unsubscribe = cancellation.subscribe(() => exchange.cancellation.cancel());
    const startedAt = performance.now();
    this.knowledge.health.noteAttempt(member);
    const outcome = await this.upstream
      .send(exchange, withSession(member, target.name), shareOf(exchange, leg, 0))
      .catch((error: unknown) => ProxyError.from(error));
    unsubscribe();

    const latencyMs = Math.round(performance.now() - startedAt);
    noteHealth(this.knowledge.health, leg, outcome, latencyMs);
    if (outcome instanceof ProxyError)
      return { ...named, ok: false, error: outcome.message, latencyMs };
    discard(outcome);
    const { status } = outcome;
    return { ...named, ok: !hop.backoffStatuses.has(status), status, latencyMs };
  }

  private learned(chain: Chain): Learned[] {
    const ways = new Map<string, { hop: Hop; member?: EndProxy }>();
    for (const hop of chain.hops) ways.set(hopWay(hop), { hop });
    for (const leg of membersOf(chain)) ways.set(memberWay(leg.member), leg);
    return this.knowledge.lessons.list().flatMap(({ host, way, lesson }) => {
      const { hop, member } = ways.get(way) ?? {};
      if (!hop) return [];
      const nextProbe = new Date(lesson.probeAt).toISOString();
      const proxyUrl = member && maskProxy(member);
      return [{ host, hop: hop.name, proxyUrl, refusals: lesson.refusals, nextProbe }];
    });
  }
}

function membersOf({ hops }: Chain): Member[] {
  return hops.flatMap((hop) => hop.members.map((member) => ({ hop, member })));
}

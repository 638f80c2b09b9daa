import type { Logger } from 'pino';
import type { CheckProgress, CheckResult } from '../../api/proxies.js';
import type { Cancellation } from '../../common/cancellation.js';
import { maskProxy } from '../../common/end-proxy.js';
import { discard } from '../../http/exchange.js';
import { ownRequest } from '../../http/own-request.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Target } from '../../http/target.js';
import type { Chain } from '../../rules/compile.js';
import { withVars } from '../../rules/login-vars.js';
import { signInHead, signInputOf } from '../../rules/signs.js';
import type { Upstream } from '../../upstream/upstream.js';
import { Feedback } from '../feedback.js';
import { hopMembersOf, type HopMember } from './report.js';
import { attributionOf } from '../sender.js';
import type { ChainState } from '../state.js';
import { withSession } from '../visit/exit.js';

export interface ProxyCheck {
  readonly target: Target;
  readonly path: string;
  readonly cancellation: Cancellation;
  readonly onProgress?: (progress: CheckProgress) => void;
}

const CHECKS_AT_ONCE = 32;

/** Tries each of the chain's end proxies, for the admin API. */
export class ProxyChecker {
  private readonly feedback: Feedback;

  constructor(
    private readonly upstream: Pick<Upstream, 'send'>,
    private readonly state: ChainState,
    log: Logger,
  ) {
    this.feedback = new Feedback(state, log);
  }

  /** Results come in the chain's order. */
  async check(chain: Chain, check: ProxyCheck): Promise<CheckResult[]> {
    const members = [...hopMembersOf(chain)];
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
    egress: HopMember,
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
        spareConnections: 0,
        maxConnections: hop.maxConnections,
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
}

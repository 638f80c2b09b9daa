import type { Logger } from 'pino';
import { discard, type Exchange, type Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import type { RequestContext } from '../router/request-context.js';
import type { Hop } from '../rules/compile.js';
import type { BlockSigns } from '../rules/signs.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Usage } from '../usage/usage.js';
import { EgressPicker, type Egress } from './egress-picker.js';
import { Feedback } from './feedback.js';
import { PlannedRequest } from './planned-request.js';
import { Sender, type AttemptResult } from './sender.js';
import type { ChainState } from './state.js';
import { judge } from './verdict.js';

/** The attempt loop. Every request that reaches the network, of any kind, goes through `run`. */
export class Attempts {
  private readonly sender: Sender;
  private readonly feedback: Feedback;

  constructor(
    upstream: Pick<Upstream, 'send'>,
    private readonly usage: Pick<Usage, 'countAttempt' | 'countBackoff'>,
    private readonly state: ChainState,
    log: Logger,
  ) {
    this.sender = new Sender(upstream, state);
    this.feedback = new Feedback(state, log);
  }

  async run(exchange: Exchange, context: RequestContext): Promise<Reply> {
    const { chain } = context.rules;
    const request = new PlannedRequest(exchange, chain, context.decision, this.state);
    const picker = new EgressPicker(request, this.state);
    const abandoned: AttemptResult[] = [];

    let egress = await picker.next();
    if (!egress) throw new ProxyError('no-route', this.whyNoRoute(request));
    if (request.takesChain) context.start = request.reasonToStartAt(egress.hop);
    context.visit = request.affinity.site;
    for (;;) {
      const result = await this.attempt(request, context, egress);
      const verdict = judge(result, exchange.method, egress.hop, chain);
      const next: Egress | undefined = await picker.after(egress, result, verdict);
      if (!next) {
        this.feedback.record(request, abandoned, result, verdict);
        picker.close(verdict === 'success');
        if (picker.stoppedForOutage) result.record.refusedEverywhere = true;
        return conclude(result, context);
      }
      this.abandon(result, next, exchange);
      abandoned.push(result);
      egress = next;
    }
  }

  private async attempt(
    request: PlannedRequest,
    context: RequestContext,
    egress: Egress,
  ): Promise<AttemptResult> {
    this.usage.countAttempt(egress.hop.name);
    const result = await this.sender.send(request, egress, signsOf(egress.hop, context));
    this.feedback.noteHealth(
      egress,
      result.outcome,
      result.record.ms,
      request.requester.settings?.vars,
    );
    context.attempts.push(result.record);
    return result;
  }

  private abandon(result: AttemptResult, next: Egress, exchange: Exchange): void {
    const { egress, outcome, attribution, record, needsWhole } = result;
    if (!(outcome instanceof ProxyError)) discard(outcome);
    exchange.body?.detach();
    attribution.savedPerGb = undefined;
    record.outcome = next.isReplacement ? 'replaced' : 'backoff';
    if (needsWhole) record.repeatedWhole = true;
    if (!next.isReplacement) this.usage.countBackoff(egress.hop.name);
  }

  private whyNoRoute({ chain, affinity: { pin } }: PlannedRequest): string {
    if (pin) {
      return `the session is pinned to an exit on ${pin.hop}, which the rules or a budget now rule out; rotate the session`;
    }
    const spent = chain.hops.filter(this.state.isSpent).map(({ name }) => name);
    const budgets = spent.length > 0 ? ` (past its budget: ${spent.join(', ')})` : '';
    return `no hop of the chain applies to this request${budgets}, and no rule sends it direct`;
  }
}

/** Off the chain an answer is final, but the cache must still know whether it is a block. */
function signsOf(hop: Hop, { rules, decision }: RequestContext): BlockSigns {
  return decision.action === 'chain' || rules.document.cache.mode === 'off' ? hop : rules.chain;
}

function conclude(
  { outcome, sign, needsWhole, attribution }: AttemptResult,
  context: RequestContext,
): Reply {
  if (outcome instanceof ProxyError) throw outcome;
  if (needsWhole) attribution.savedPerGb = undefined;
  context.isUncacheable = needsWhole === true || sign !== undefined;
  return outcome;
}

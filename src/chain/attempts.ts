import type { Logger } from 'pino';
import type { Exchange, Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import type { RequestContext } from '../router/request-context.js';
import type { Hop } from '../rules/compile.js';
import type { BlockSigns } from '../rules/signs.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Usage } from '../usage/usage.js';
import { Answers } from './answers.js';
import { EgressPicker, type Egress } from './egress-picker.js';
import { bounceIfRelayed, reviewForFallback } from './fallback/review.js';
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

  run(exchange: Exchange, context: RequestContext): Promise<Reply> {
    const request = this.plan(exchange, context);
    return request.veto?.doubt
      ? this.runDoubtful(request, context)
      : this.runPlanned(request, context);
  }

  private plan(exchange: Exchange, { rules, decision }: RequestContext): PlannedRequest {
    return new PlannedRequest(exchange, rules.chain, decision, this.state);
  }

  /** DOUBTFUL ASSETS: the first of a kind may be about to prove it public. */
  private async runDoubtful(planned: PlannedRequest, context: RequestContext): Promise<Reply> {
    const { proofs } = this.state.gate;
    const { exchange, veto } = planned;
    const firstAnswer = veto?.doubt && proofs.firstAnswerFor(veto.doubt);
    const request = firstAnswer
      ? await firstAnswer.then(() => this.plan(exchange, context))
      : planned;
    if (!request.veto?.doubt) return this.runPlanned(request, context);

    const noteAnswer = proofs.expect(exchange, request.veto.doubt);
    let reply: Reply | undefined;
    try {
      return (reply = await this.runPlanned(request, context));
    } finally {
      noteAnswer(context.isUncacheable ? undefined : reply);
    }
  }

  private async runPlanned(request: PlannedRequest, context: RequestContext): Promise<Reply> {
    const { exchange, chain } = request;
    if (request.requester.isClosed) throw new ProxyError('no-route', 'the session has been closed');
    const unsent = context.throttle && bounceIfRelayed(this.state.fallbacks, request);
    if (unsent) {
      context.start = 'tunnel-fallback';
      context.isUncacheable = true;
      return unsent;
    }
    const picker = new EgressPicker(request, this.state);
    const answers = new Answers(request.affinity);

    let egress = await picker.next();
    if (!egress) throw new ProxyError('no-route', this.whyNoRoute(request));
    if (request.takesChain) context.start = request.reasonToStartAt(egress.hop);
    context.visit = request.site;
    if (!egress.hop.anonymous) context.whyPaid = request.whyPaid();
    for (;;) {
      this.usage.countAttempt(egress.hop.name);
      const result = await this.sender.send(request, egress, signsOf(egress.hop, context), context);
      this.note(result, request, context);
      const verdict = judge(result, exchange.method, egress.hop, chain);
      const next: Egress | undefined =
        verdict === 'success' ? undefined : await picker.after(egress, result, verdict);
      if (!next) {
        const answer = answers.finish(result);
        const fallback = reviewForFallback(this.state.fallbacks, request, answers.all, answer);
        this.feedback.record(request, answers.all, answer, verdict, fallback?.position);
        picker.close(verdict === 'success');
        if (picker.stoppedForOutage) result.record.refusedEverywhere = true;
        const reply = conclude(answer, context);
        return fallback?.reply ?? reply;
      }
      answers.add(result, next);
      this.leave(result, next, exchange);
      if (egress.hop.anonymous) context.whyPaid = next.hop.anonymous ? undefined : whyLeft(result);
      egress = next;
    }
  }

  private note(result: AttemptResult, request: PlannedRequest, context: RequestContext): void {
    const { egress } = result;
    this.feedback.noteHealth(egress, result.outcome, result.record.ms, request.vars);
    if (egress.hop.maxResponseBytes) this.feedback.watchForCut(result);
    context.attempts.push(result.record);
    context.attributions?.push(result.attribution);
  }

  private leave(result: AttemptResult, next: Egress, exchange: Exchange): void {
    const { egress, attribution, record, needsWhole } = result;
    exchange.body?.detach();
    attribution.savedPerGb = undefined;
    if (needsWhole) record.repeatedWhole = true;
    if (next.isReplacement) record.outcome = 'replaced';
    else if (next.isRetry) record.outcome = 'retried';
    else record.outcome = 'backoff';
    if (record.outcome === 'backoff') this.usage.countBackoff(egress.hop.name);
  }

  private whyNoRoute({ chain, affinity, visitor, veto }: PlannedRequest): string {
    if (affinity.isStrict) {
      const hop = (affinity.position ?? visitor.pins.at(-1))?.hop;
      return `the session is pinned to an exit on ${hop}, which the rules or a budget now rule out; rotate the session`;
    }
    const spent = chain.hops.filter(this.state.isSpent).map(({ name }) => name);
    const budgets = spent.length > 0 ? ` (past its budget: ${spent.join(', ')})` : '';
    const notDirect = veto
      ? `it may not go anonymously: ${veto.reason}`
      : 'no rule sends it direct';
    return `no hop of the chain applies to this request${budgets}, and ${notDirect}`;
  }
}

/** Off the chain an answer is final, but the cache must still know whether it is a block. */
function signsOf(hop: Hop, { rules, decision }: RequestContext): BlockSigns {
  return decision.action === 'chain' || rules.document.cache.mode === 'off' ? hop : rules.chain;
}

function whyLeft({ needsWhole, sign }: AttemptResult): string {
  const found = needsWhole ?? sign;
  return found ? `the anonymous answer had ${found}` : 'the anonymous attempt failed';
}

function conclude(
  { outcome, sign, needsWhole, attribution }: AttemptResult,
  context: RequestContext,
): Reply {
  if (outcome instanceof ProxyError) throw outcome;
  if (needsWhole) attribution.savedPerGb = undefined;
  context.isUncacheable = needsWhole !== undefined || sign !== undefined;
  return outcome;
}

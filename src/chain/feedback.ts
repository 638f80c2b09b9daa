// Records what a request's attempts have shown: in health, exits, visits and what `learn` keeps.
import type { Logger } from 'pino';
import { ProxyError } from '../http/proxy-error.js';
import type { Vars } from '../rules/login-vars.js';
import type { Egress } from './egress-picker.js';
import { learnFromRefusals, learnFromSuccess } from './learn/learning.js';
import { isAheadOfVisit } from './plan.js';
import type { PlannedRequest } from './planned-request.js';
import type { AttemptResult } from './sender.js';
import type { ChainState } from './state.js';
import { isChallenge, isReplaceable, type Outcome, type Verdict } from './verdict.js';
import { isSameExit, isSamePosition, type Position } from './visit/exit.js';
import type { Delivery } from './visit/visitor.js';

/** A relayed page is taken for a good one, so that what it loads from other hosts goes as usual. */
const UNSEEN_ANSWER = { status: 200, headers: [] };

export class Feedback {
  constructor(
    private readonly state: ChainState,
    private readonly log: Logger,
  ) {}

  noteHealth({ hop, member }: Egress, outcome: Outcome, ms: number, vars: Vars = {}): void {
    const { health } = this.state;
    if (!member) return;
    if (!(outcome instanceof ProxyError)) return health.noteAnswer(member, ms);

    const { kind, message, details } = outcome;
    const isRefusal = kind === 'end-proxy-refused' || kind === 'end-proxy-login';
    // A login that one session's vars have spoilt must not rest the member for everyone.
    const hasOwnLogin = Object.keys(vars).some((name) => hop.vars?.defaults.has(name));
    if (kind === 'end-proxy-refused' || (isRefusal && hasOwnLogin))
      health.noteRefusal(member, message);
    else if (isRefusal || details.stage === 'end-proxy') health.noteUnreachable(member, message);
    else if (outcome.isTimeout) health.noteTimeout(member, message);
    if (isRefusal && health.takeWarning(member)) this.log.warn({ hop: hop.name }, message);
  }

  /** An answer that outgrows `maxResponseBytes` has sent its head, so only the logs can say why. */
  watchForCut({ egress: { hop }, outcome, record }: AttemptResult): void {
    if (outcome instanceof ProxyError || Buffer.isBuffer(outcome.body)) return;
    outcome.body.once('error', (error) => {
      if (ProxyError.from(error).kind !== 'response-too-large') return;
      record.error = error.message;
      this.log.warn({ hop: hop.name }, error.message);
    });
  }

  /**
   * `answer` is the attempt whose outcome the client gets, and `verdict` is the last attempt's.
   * With `relayedAt`, the client gets no refusal, and will be relayed by that exit.
   */
  record(
    request: PlannedRequest,
    results: readonly AttemptResult[],
    answer: AttemptResult,
    verdict: Verdict,
    relayedAt?: Position,
  ): void {
    if (!request.takesChain) return;
    const others = results.filter((result) => result !== answer);
    if (request.learns && verdict === 'success')
      learnFromSuccess(this.state, request, others, answer);
    if (request.learns && verdict === 'backoff') learnFromRefusals(this.state, request, results);
    recordReplacements(request, results);

    const { egress, outcome, sign } = answer;
    if (outcome instanceof ProxyError) return;
    for (const other of others) this.review(request, other, answer);
    recordExit(request, others, answer);

    const { traits, affinity, chain, requester, visitor } = request;
    const taken = relayedAt ?? { hop: egress.hop.name, exit: egress.exit };
    const way = relayedAt ? wayOfRelay(request, relayedAt) : wayOf(request, answer);
    const placed = affinity.position?.exit && affinity.position;
    visitor.record({
      request: traits,
      affinity,
      chain,
      position: (way === 'same' && placed) || taken,
      reply: relayedAt ? UNSEEN_ANSWER : outcome,
      isRefusal: sign !== undefined && !relayedAt,
      way,
      needsPin: requester.settings?.pinned === true && !affinity.isStrict,
    });
  }

  /** What an attempt that the client did not get shows, now that there is an answer. */
  private review(request: PlannedRequest, result: AttemptResult, answer: AttemptResult): void {
    const { health, privateAssets } = this.state;
    const { egress, outcome, sign, needsWhole } = result;
    const { hop, member, exit } = egress;
    if (outcome instanceof ProxyError) {
      // A tunnel that stalls or closes may only show a dead site, until another has reached that site.
      const isUnproven =
        outcome.kind !== 'end-proxy-login' && outcome.details.stage !== 'end-proxy';
      const wasReplaced = result.record.outcome === 'replaced' && isReplaceable(result);
      if (member && hop.members.length > 1 && isUnproven && wasReplaced) {
        // A timeout has been counted already.
        if (outcome.isTimeout) health.rest(member);
        else health.noteUnreachable(member, outcome.message);
      }
      return;
    }
    if (hop.anonymous && outcome.status >= 400 && outcome.status === answer.outcome.status)
      privateAssets.forget(request.exchange);
    if (
      sign &&
      !needsWhole &&
      exit &&
      result.record.outcome !== 'retried' &&
      !isAheadOfVisit(hop, request.plan)
    ) {
      // Or traffic would stay on a banned exit, and pay for the next hop each time.
      request.visitor.exits.noteBlocked(hop, request.scope, exit);
    }
  }
}

function recordReplacements(request: PlannedRequest, results: readonly AttemptResult[]): void {
  for (const { egress, outcome } of results) {
    const { hop, exit, deadExit } = egress;
    const answered = outcome instanceof ProxyError ? undefined : exit;
    if (deadExit && (!answered || speaksForSite(request)))
      request.visitor.exits.settleReplacement(hop, request.scope, deadExit, answered);
  }
}

function recordExit(
  request: PlannedRequest,
  others: readonly AttemptResult[],
  { egress, sign }: AttemptResult,
): void {
  const { scope, visitor } = request;
  const { hop, exit, isFurtherTry } = egress;
  if (!exit) return;
  // A session's exit serves all its sites, so neither a tracker nor a URL that all refuse changes it.
  if (isFurtherTry && speaksForSite(request) && !(sign && visitor.key)) {
    const blocked = others.flatMap(
      (one) => (one.egress.hop === hop && one.sign && one.egress.exit) || [],
    );
    visitor.exits.keep(hop, scope, exit, blocked);
  }
  if (sign) visitor.exits.noteBlocked(hop, scope, exit);
}

/** Whether the exit that it found may serve the rest of its site. A third party's may not. */
function speaksForSite({ affinity: { visit }, traits }: PlannedRequest): boolean {
  return !traits.isPrefetch && (!visit || visit.site === traits.site);
}

function wayOfRelay({ affinity, traits }: PlannedRequest, relayedAt: Position): Delivery['way'] {
  if (isSamePosition(affinity.position, relayedAt)) return 'same';
  // Nothing shows yet that this exit does better than the visit's own.
  return affinity.needsEvidence || !traits.isPage ? 'unproven' : 'moved';
}

function wayOf(
  { affinity, plan, visitor }: PlannedRequest,
  answer: AttemptResult,
): Delivery['way'] {
  const { hop, exit } = answer.egress;
  const { position, startsAtTop, needsEvidence } = affinity;
  // Where each connection has an exit of its own, a visit is on the hop as a whole.
  const isSame = isSameExit(exit, position?.exit) || visitor.exits.isShortLived(hop);
  if (hop.name === position?.hop && isSame) return 'same';
  if (isAheadOfVisit(hop, plan)) return 'ahead';
  if (position && !startsAtTop && !plan.visitHop) return 'aside';
  const isBareRefusal = answer.sign !== undefined && !isChallenge(answer);
  return needsEvidence && isBareRefusal && hop.name !== position?.hop ? 'unproven' : 'moved';
}

// Records what a request's attempts have shown: in health, exits, visits and what `learn` keeps.
import type { Logger } from 'pino';
import type { Reply } from '../http/exchange.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Vars } from '../rules/login-vars.js';
import type { Egress } from './egress-picker.js';
import { learnFromRefusals, learnFromSuccess } from './learn/learning.js';
import { isAheadOfVisit } from './plan.js';
import type { PlannedRequest } from './planned-request.js';
import type { AttemptResult } from './sender.js';
import type { ChainState } from './state.js';
import { isReplaceable, type Outcome, type Verdict } from './verdict.js';
import { isSameExit } from './visit/exit.js';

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
    if (isRefusal && health.takeWarning(member)) this.log.warn({ hop: hop.name }, message);
  }

  /** `last` is the attempt whose outcome the client gets. */
  record(
    request: PlannedRequest,
    abandoned: readonly AttemptResult[],
    last: AttemptResult,
    verdict: Verdict,
  ): void {
    if (!request.takesChain) return;
    const gotThrough = verdict === 'success';
    if (request.learns && gotThrough) learnFromSuccess(this.state, request, abandoned, last);
    if (request.learns && verdict === 'backoff')
      learnFromRefusals(this.state, request, [...abandoned, last]);

    const { outcome } = last;
    if (outcome instanceof ProxyError) return;
    for (const result of abandoned) this.reviewAbandoned(request, result, outcome);
    this.recordExit(request, abandoned, last);
    this.recordDelivery(request, last.egress, outcome, gotThrough);
  }

  private reviewAbandoned(request: PlannedRequest, result: AttemptResult, delivered: Reply): void {
    const { health, privateAssets } = this.state;
    const { egress, outcome, sign, needsWhole } = result;
    const { hop, member, exit } = egress;
    if (outcome instanceof ProxyError) {
      // A tunnel that stalls or closes may only show a dead site, until another has reached that site.
      const isUnproven =
        outcome.kind !== 'end-proxy-login' && outcome.details.stage !== 'end-proxy';
      const wasReplaced = result.record.outcome === 'replaced' && isReplaceable(result);
      if (member && isUnproven && wasReplaced) health.noteUnreachable(member, outcome.message);
    } else if (needsWhole) {
      if (outcome.status >= 400 && outcome.status === delivered.status)
        privateAssets.forget(request.exchange);
    } else if (sign && exit && !isAheadOfVisit(hop, request.plan)) {
      // Or traffic would stay on a banned exit, and pay for the next hop each time.
      request.visitor.exits.noteBlocked(hop, request.scope, exit);
    }
  }

  private recordExit(
    { scope, visitor }: PlannedRequest,
    abandoned: readonly AttemptResult[],
    { egress, sign }: AttemptResult,
  ): void {
    const { hop, exit, isFurtherTry } = egress;
    if (!exit) return;
    if (isFurtherTry) {
      const blocked = abandoned.flatMap(
        (one) => (one.egress.hop === hop && one.sign && one.egress.exit) || [],
      );
      visitor.exits.keep(hop, scope, exit, blocked);
    }
    if (sign) visitor.exits.noteBlocked(hop, scope, exit);
  }

  private recordDelivery(
    { exchange, chain, requester, visitor, affinity, plan }: PlannedRequest,
    { hop, exit }: Egress,
    reply: Reply,
    gotThrough: boolean,
  ): void {
    // Where each connection has an exit of its own, the visit is on the hop as a whole.
    const hasStayed =
      hop === plan.visitHop &&
      (isSameExit(exit, affinity.position?.exit) || visitor.exits.isShortLived(hop));
    const wasAhead = isAheadOfVisit(hop, plan);
    const hasLeftVisit = plan.visitHop !== undefined && !wasAhead && !hasStayed;
    const position = { hop: hop.name, exit };
    const delivery = { hop, position, reply, gotThrough, wasAhead, hasLeftVisit };
    if (chain.visits) visitor.recordVisit(exchange, affinity, delivery);
    const needsPin = requester.settings?.pinned === true && !affinity.pin;
    visitor.recordInSession(exchange, needsPin, delivery);
  }
}

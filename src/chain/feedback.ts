// Records what a request's attempts have shown: in health, exits, visits and what `learn` keeps.
import type { Logger } from 'pino';
import type { Reply } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import { isPage } from '../http/initiator.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Vars } from '../rules/login-vars.js';
import type { Egress } from './egress-picker.js';
import { isSameExit, isShortLived } from './exits.js';
import { learnFromRefusals, learnFromSuccess } from './learning.js';
import { isAheadOfVisit } from './plan.js';
import type { PlannedRequest } from './planned-request.js';
import { siteOf } from './request-traits.js';
import type { AttemptResult } from './sender.js';
import type { UpstreamState } from './state.js';
import { isReplaceable, type Outcome, type Verdict } from './verdict.js';
import type { Delivery } from './visits.js';

export class Feedback {
  constructor(
    private readonly state: UpstreamState,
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
    const setsCookie = headerValue(outcome.headers, 'set-cookie') !== undefined;
    if (request.chain.visits) this.recordVisit(request, last.egress, { gotThrough, setsCookie });
    this.recordInSession(request, last.egress, outcome.status, setsCookie);
  }

  private reviewAbandoned(request: PlannedRequest, result: AttemptResult, delivered: Reply): void {
    const { health, exits, privateAssets } = this.state;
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
      exits.noteBlocked(hop, request.scope, exit);
    }
  }

  private recordExit(
    { scope }: PlannedRequest,
    abandoned: readonly AttemptResult[],
    { egress, sign }: AttemptResult,
  ): void {
    const { hop, exit, isFurtherTry } = egress;
    if (!exit) return;
    if (isFurtherTry) {
      const blocked = abandoned.flatMap(
        (one) => (one.egress.hop === hop && one.sign && one.egress.exit) || [],
      );
      this.state.exits.keep(hop, scope, exit, blocked);
    }
    if (sign) this.state.exits.noteBlocked(hop, scope, exit);
  }

  private recordVisit(
    request: PlannedRequest,
    { hop, exit }: Egress,
    delivery: Pick<Delivery, 'gotThrough' | 'setsCookie'>,
  ): void {
    const { visitor, visit, plan, scope } = request;
    const before = visit?.position?.exit;
    // Where each connection has an exit of its own, the visit is on the hop as a whole.
    const hasStayed =
      hop === plan.visitHop && (isSameExit(exit, before) || isShortLived(hop, scope));
    this.state.visits.record(visitor, visit, {
      position: { hop: hop.name, exit },
      hasLeftVisit: plan.visitHop !== undefined && !isAheadOfVisit(hop, plan) && !hasStayed,
      ...delivery,
    });
  }

  private recordInSession(
    request: PlannedRequest,
    { hop, exit }: Egress,
    status: number,
    setsCookie: boolean,
  ): void {
    const { exchange, session, scope, visit, plan } = request;
    const { generation } = scope;
    if (!generation || hop.anonymous || isAheadOfVisit(hop, plan)) return;
    const position = { hop: hop.name, exit };
    generation.noteLatest(position);
    if (session?.settings.pinned && !request.pin) {
      const isRedirect = status !== 304 && status >= 300 && status < 400;
      // A client that asks for no page is pinned by the answer that gives it a cookie.
      if (setsCookie || (isPage(exchange) && !isRedirect)) generation.pinTo(position);
    }
    if (!this.state.sessions.isShared) return;
    const state = this.state.visits.stateOf(
      generation.key,
      visit?.site ?? siteOf(exchange.target.name),
    );
    if (state) generation.shareVisit(state);
  }
}

// Makes one attempt: sends the request as its hop wants it, and looks for signs in the answer.
import type { Attempt } from '../api/traffic.js';
import { describeProxy } from '../common/end-proxy.js';
import { askingForSearchable, peekBody } from '../http/body-prefix.js';
import type { Exchange, Reply } from '../http/exchange.js';
import type { Attribution, Spending } from '../http/metering.js';
import { ProxyError } from '../http/proxy-error.js';
import type { RequestContext, Turn } from '../router/request-context.js';
import type { Hop } from '../rules/compile.js';
import { whyRepeated } from '../rules/direct/answers.js';
import { anonymousReply, anonymousRequest } from '../rules/direct/fields.js';
import { conflictOf, withVars } from '../rules/login-vars.js';
import {
  bodySignsFor,
  signInBody,
  signInHead,
  signInputOf,
  type BlockSigns,
} from '../rules/signs.js';
import type { Route } from '../upstream/route.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Egress } from './egress-picker.js';
import { isAheadOfVisit } from './plan.js';
import type { PlannedRequest } from './planned-request.js';
import type { ChainState } from './state.js';
import { waitForTurn } from './turn.js';
import type { Judged } from './verdict.js';
import { tunnelKeyOf, withSession } from './visit/exit.js';
import { labelOf } from './visit/locate.js';

/** A finished attempt. */
export interface AttemptResult extends Judged {
  readonly egress: Egress;
  readonly attribution: Attribution;
  /** Its entry in the traffic log. */
  readonly record: Attempt;
}

export class Sender {
  constructor(
    private readonly upstream: Pick<Upstream, 'send'>,
    private readonly state: ChainState,
  ) {}

  /** A failure is the result's outcome. It rejects only with a StaleRoute. */
  async send(
    request: PlannedRequest,
    egress: Egress,
    signs: BlockSigns,
    context: RequestContext,
  ): Promise<AttemptResult> {
    const { hop } = egress;
    const { exchange, decision, requester } = request;
    const attribution = attributionOf(
      exchange,
      egress,
      decision.avoidedCostPerGb,
      requester.spending,
      context,
    );
    const { throttle } = context;
    const waited = throttle && (await waitForTurn(throttle, request, egress, this.state));
    const turn = waited instanceof ProxyError ? undefined : waited;
    const startedAt = performance.now();
    let judged: Judged;
    try {
      if (waited instanceof ProxyError) throw waited;
      if (exchange.cancellation.cancelled) throw ProxyError.clientGone();
      const route = this.routeOf(request, egress, attribution, turn);
      const reply = await this.upstream.send(this.outgoing(request, hop, signs), route);
      turn?.end(reply);
      const inspected = this.inspect(request, hop, signs, reply);
      judged = inspected instanceof Promise ? await inspected : inspected;
    } catch (error) {
      turn?.end();
      judged = { outcome: ProxyError.from(error), wasCut: this.state.isSpent(hop) };
    }
    egress.report?.(waited instanceof ProxyError ? undefined : judged);
    const record = recordOf(request, egress, judged, Math.round(performance.now() - startedAt));
    // Here and below, fields are listed: on Node 20 a spread costs each request some microseconds.
    const { outcome, sign, needsWhole, wasCut } = judged;
    return { outcome, sign, needsWhole, wasCut, egress, attribution, record };
  }

  private outgoing(request: PlannedRequest, hop: Hop, signs: BlockSigns): Exchange {
    let { exchange } = request;
    if (signs.backoffOn.some(({ body }) => body)) {
      exchange = { ...exchange, headers: askingForSearchable(exchange.headers) };
    }
    if (!hasAnonymousHop(request)) return exchange;
    return this.state.validators.withoutForeign(
      hop.anonymous ? anonymousRequest(exchange) : exchange,
      hop.anonymous ? 'anonymous' : 'whole',
    );
  }

  private routeOf(
    { exchange, vars, visitor }: PlannedRequest,
    { hop, member, exit }: Egress,
    attribution: Attribution,
    turn: Turn | undefined,
  ): Route {
    // The chain may have changed since the session's vars were checked.
    const conflict = vars && conflictOf(hop.vars, vars);
    if (conflict) throw new ProxyError('no-route', `the session's ${conflict}`);
    const sessionKey = vars && hop.vars ? visitor.key + JSON.stringify(vars) : visitor.key;
    const { connection } = exchange;
    const isExitRetired =
      exit && visitor.exits.isShortLived(hop)
        ? (): boolean => hop.rotate === 'request' || connection.destroyed
        : (): boolean => visitor.isRetired;
    return {
      proxy: member && exit && withVars(withSession(member, exit.key), hop.vars, vars),
      attribution,
      timeoutMs: hop.timeoutMs,
      spareConnections: hop.spareConnections,
      maxConnections: hop.maxConnections,
      maxResponseBytes: hop.maxResponseBytes,
      isSpent: () => this.state.isSpent(hop),
      tunnelKey: member && exit ? tunnelKeyOf(hop, member, exit, sessionKey) : sessionKey,
      isExitRetired,
      onSent: turn?.noteSent,
    };
  }

  /** It waits only if a sign needs the body. */
  private inspect(
    request: PlannedRequest,
    hop: Hop,
    signs: BlockSigns,
    received: Reply,
  ): Judged | Promise<Judged> {
    const { exchange, plan, traits } = request;
    if (!hop.anonymous) this.state.gate.noteAnswer(exchange, received);
    if (received.socket) return { outcome: received };
    if (hasAnonymousHop(request))
      this.state.validators.note(exchange, received, hop.anonymous ? 'anonymous' : 'whole');
    const needsWhole = hop.anonymous ? whyRepeated(exchange, received) : undefined;
    const reply = hop.anonymous ? anonymousReply(received) : received;

    const isApart = request.takesChain && (hop.members.length === 0 || isAheadOfVisit(hop, plan));
    const input = signInputOf(exchange, reply, isApart && traits.isAssetOn(hop));
    const sign = signInHead(signs, input);
    const bodySigns = sign || needsWhole ? [] : bodySignsFor(signs, input);
    if (bodySigns.length === 0) return { outcome: reply, sign, needsWhole };
    return peekBody(reply).then((peeked) => ({
      outcome: peeked.reply,
      sign: signInBody(bodySigns, peeked.text),
    }));
  }
}

export function attributionOf(
  exchange: Exchange,
  { hop, member }: Egress,
  avoidedCostPerGb: number,
  spending?: Spending,
  context?: RequestContext,
): Attribution {
  return {
    route: hop.name,
    host: exchange.target.name,
    resourceType: exchange.resourceTypes[0] ?? 'other',
    label: context?.label,
    countsForSite: context?.isAsset === false,
    isPaid: member !== undefined,
    costPerGb: hop.costPerGb,
    hasBudget: hop.budget !== undefined,
    spending,
    savedPerGb: member ? undefined : avoidedCostPerGb,
    bytes: 0,
    isFinal: false,
  };
}

/** In the whole chain, as a URL may go direct for an image and be paid for a script. */
function hasAnonymousHop({ takesChain, chain }: PlannedRequest): boolean {
  return takesChain && chain.hops.some(({ anonymous }) => anonymous);
}

function recordOf(
  { chain, visitor }: PlannedRequest,
  { hop, member, exit: taken }: Egress,
  { outcome, sign }: Judged,
  ms: number,
): Attempt {
  const route = hop.name;
  const proxy = member && describeProxy(member);
  const exit = member && taken && labelOf(chain, { hop, member, exit: taken }, visitor.key);
  const anonymous = hop.anonymous || undefined;
  return outcome instanceof ProxyError
    ? { route, proxy, exit, anonymous, error: outcome.message, outcome: 'failed', ms }
    : { route, proxy, exit, anonymous, status: outcome.status, sign, outcome: 'delivered', ms };
}

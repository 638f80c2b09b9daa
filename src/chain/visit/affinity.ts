// Where a request starts, given what is known of its visitor. Pure. docs/blocking.md gives the rules.
import type { StartReason } from '../../api/explain.js';
import type { ClientConnection, Exchange } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { initiatorOf, isPage } from '../../http/initiator.js';
import type { Chain, Hop } from '../../rules/compile.js';
import { matchInputOf } from '../../rules/match/input.js';
import type { Position } from './exit.js';
import { hasCookie, hasCredentials, isAsset, isFromBrowser, siteOf } from './traits.js';
import type { Visit } from './visit.js';

const RECHECK_MS = 10 * 60_000;

/** What a visitor's earlier requests have shown. */
export interface Known {
  readonly pins: readonly Position[];
  /** With a connection, the visit whose page came on it is preferred. */
  visitTo(site: string, connection?: ClientConnection): Visit | undefined;
  embedderOf(host: string): Visit | undefined;
}

export interface Situation {
  readonly chain: Chain;
  /** Those that the rules allow this request. */
  readonly hops: readonly Hop[];
  readonly isPinned: boolean;
  readonly now: number;
}

export interface Affinity {
  readonly rule: StartReason;
  /** The site of the request's visit, which a page may be about to begin. */
  readonly site?: string | undefined;
  readonly visit?: Visit | undefined;
  /** The exit to take on that hop. */
  readonly position?: Position | undefined;
  /** It tries every hop before that one. */
  readonly startsAtTop?: boolean | undefined;
  /** The pin that it may not leave. */
  readonly pin?: Position | undefined;
  readonly mayGoAhead?: ((hop: Hop) => boolean) | undefined;
}

export const NO_AFFINITY: Affinity = { rule: 'first-hop' };

export function affinityOf(known: Known, exchange: Exchange, situation: Situation): Affinity {
  const { chain, isPinned } = situation;
  const ofVisit = isPage(exchange) ? affinityOfPage : affinityOfSubRequest;
  const affinity = chain.visits ? ofVisit(known, exchange, situation) : NO_AFFINITY;
  const pin = isPinned ? known.pins.find((one) => covers(one, exchange, chain)) : undefined;
  if (!pin && !affinity.position) return affinity;
  const mayGoAhead = (hop: Hop): boolean => {
    if (hop.anonymous && isAsset(exchange)) return true;
    return !pin && (hop.applies !== undefined || (isAsset(exchange) && !hasCredentials(exchange)));
  };
  return { ...affinity, rule: pin ? 'pinned' : affinity.rule, pin, mayGoAhead };
}

function affinityOfPage(known: Known, exchange: Exchange, { hops, now }: Situation): Affinity {
  const site = siteOf(exchange.target.name);
  // A challenge that clears an address, and sets no cookie, ends by reloading its page.
  const continues =
    hasCookie(exchange) || headerValue(exchange.headers, 'referer') === exchange.url;
  const visit = continues ? known.visitTo(site, exchange.connection) : undefined;
  if (!visit) return { rule: 'new-visit', site, startsAtTop: true };
  return affinityAt(visit.position, visit, isDue(visit, now), hops);
}

function affinityOfSubRequest(known: Known, exchange: Exchange, situation: Situation): Affinity {
  const { hops, now } = situation;
  const visit = trace(known, exchange, now);
  if (!visit) return NO_AFFINITY;
  const position = visit.thirdParties?.get(siteOf(exchange.target.name)) ?? visit.position;
  // A client that asks for no page would otherwise stay on a dear hop for good.
  return affinityAt(position, visit, !visit.hasPage && isDue(visit, now), hops);
}

function affinityAt(
  position: Position,
  visit: Visit,
  startsAtTop: boolean,
  hops: readonly Hop[],
): Affinity {
  const rule = startsAtTop && position.hop !== hops[0]?.name ? 'recheck' : 'visit';
  return { rule, site: visit.site, visit, position, startsAtTop };
}

function trace(known: Known, exchange: Exchange, now: number): Visit | undefined {
  const { target, connection } = exchange;
  const initiator = initiatorOf(exchange);
  if (initiator === undefined) {
    const visit = known.visitTo(siteOf(target.name), connection);
    // It may be from an HTTP client, which must not stay on a browser's exit for good.
    const mayBeStranger = !hasCookie(exchange) && !isFromBrowser(exchange);
    return visit?.hasPage && mayBeStranger && isDue(visit, now) ? undefined : visit;
  }
  return (
    known.visitTo(siteOf(initiator), initiator === target.name ? connection : undefined) ??
    known.embedderOf(initiator) ??
    known.visitTo(siteOf(target.name))
  );
}

function isDue({ movedAt }: Visit, now: number): boolean {
  return now - movedAt >= RECHECK_MS;
}

/** What a hop's `onlyApplies` does not match cannot take that hop, and gets a pin of its own. */
function covers(pin: Position, exchange: Exchange, chain: Chain): boolean {
  const applies = chain.hops.find(({ name }) => name === pin.hop)?.applies;
  return !applies || applies(matchInputOf(exchange));
}

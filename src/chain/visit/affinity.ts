// Where a request starts, given what is known of its visitor. Pure. The rules in capitals are those
// under "Visits" in docs/blocking.md.
import type { StartReason } from '../../api/explain.js';
import { isSafe, type ClientConnection } from '../../http/exchange.js';
import { siteOf } from '../../http/initiator.js';
import type { Chain, Hop } from '../../rules/compile.js';
import { matchInputOf } from '../../rules/match/input.js';
import { hadCookies, hasCookiesForSomePaths } from './cookies.js';
import type { Position } from './exit.js';
import { locate } from './locate.js';
import type { Traits } from './traits.js';
import { hasWaited, isStillApart, keepsItsOwn, type Visit } from './visit.js';

/** A visit that a request seems to belong to. */
export interface Lead {
  readonly visit: Visit;
  /** Nothing in the request names that visit. */
  readonly isGuess: boolean;
}

/** What a visitor's earlier requests have shown. */
export interface Known {
  readonly pins: readonly Position[];
  /** With a connection, the visit whose page came on it is preferred. */
  visitTo(site: string, connection?: ClientConnection): Visit | undefined;
  /** The visit whose page loaded a frame, script or stylesheet from this host. */
  embedderOf(host: string): Lead | undefined;
  /** The visit whose page has just been redirected to this URL. */
  redirectorTo(url: string): Visit | undefined;
  latestPageOf(address: string | undefined): Visit | undefined;
  hasUsed(connection: ClientConnection): boolean;
}

export interface Situation {
  readonly chain: Chain;
  /** Those that the rules allow this request. */
  readonly hops: readonly Hop[];
  readonly isPinned: boolean;
  readonly now: number;
}

export interface Affinity {
  /** The rule that placed the request. */
  readonly rule: StartReason;
  /** The request's visit. None for a page that begins one. */
  readonly visit?: Visit | undefined;
  /** Where that visit was when the request came. For a third party with an exit of its own, that. */
  readonly visitWasAt?: Position | undefined;
  /** Where it starts, and the exit that it takes on that hop. */
  readonly position?: Position | undefined;
  /** It tries every hop before that one. */
  readonly startsAtTop?: boolean | undefined;
  /** Otherwise, the hops before that one which it may try. */
  readonly ahead?: readonly Hop[] | undefined;
  /** Its session is pinned there, so it takes no other exit. */
  readonly isStrict?: boolean | undefined;
  /** A refusal from that exit stands, unless another exit does better. */
  readonly needsEvidence?: boolean | undefined;
}

type Writable<T> = { -readonly [Key in keyof T]: T[Key] };

export const NO_AFFINITY: Affinity = { rule: 'first-hop' };

export function affinityOf(known: Known, request: Traits, situation: Situation): Affinity {
  const { chain, hops, isPinned } = situation;
  // PLAIN CLIENT
  const hasVisit = chain.visits && !request.isPlainClient;
  const ofVisit = request.isPage ? affinityOfPage : affinityOfSubRequest;
  const unpinned = hasVisit ? ofVisit(known, request, situation) : NO_AFFINITY;
  const pin = isPinned ? pinFor(known, request, chain) : undefined;
  // Added to below, since a spread for every asset is slow.
  const affinity: Writable<Affinity> = pin ? { ...unpinned, ...pin } : unpinned;

  const index = hops.findIndex(({ name }) => name === affinity.position?.hop);
  if (affinity.startsAtTop || index < 1) return affinity;
  const ahead = hops.slice(0, index).filter((hop) => mayGoAhead(hop, request, affinity));
  const { visit } = affinity;
  // GOING AHEAD: a challenge's scripts and frames must come from the address that was challenged.
  affinity.ahead = visit?.isPageRefused
    ? ahead.filter((hop) => !hop.anonymous && leftPageOut(hop, request, visit))
    : ahead;
  if (!pin && affinity.ahead.length < ahead.length) affinity.rule = 'refused-page';
  return affinity;
}

function affinityOfPage(known: Known, request: Traits, situation: Situation): Affinity {
  const redirector = known.redirectorTo(request.exchange.url);
  const found = known.visitTo(request.site, request.exchange.connection);
  const visit = found && !beginsNewVisit(known, request, found, redirector) ? found : undefined;
  const visitWasAt = visit?.position;
  const own = visitWasAt && locate(situation.chain, visitWasAt);
  // EVIDENCE: a challenge that never accepts this exit would lead back to its page for ever.
  const isLoop =
    visit?.refusedPath === request.pathHash && (request.isReload || request.isScripted);
  const needsEvidence = visit?.hasGoodPage && !isLoop;

  // CAUSE
  const cause = keepsItsOwn(visit) ? undefined : (redirector ?? leadOf(known, request)?.visit);
  if (cause && cause.site !== request.site) {
    const position = locate(situation.chain, cause.position);
    const startsAtTop = !cause.isPageRefused;
    if (position && (!own || own.hop === position.hop))
      return { rule: 'cause', visit, visitWasAt, position, startsAtTop, needsEvidence };
  }
  if (!visit || !own) return { rule: 'new-visit', visit, visitWasAt, startsAtTop: true };

  const answersChallenge = isLoop || (visit.isPageRefused && !request.isOpened);
  const isFollowUp = answersChallenge || redirector !== undefined || request.isReload;
  const rule = isFollowUp ? 'visit' : recheckRule(request, visit, own, situation);
  // With no cookies it has nothing to lose, so it leaves a refused exit as a new visit would.
  const leavesExit = visit.isPageRefused && !isFollowUp && !keepsItsOwn(visit) && !request.cookie;
  const position = leavesExit ? { hop: own.hop, exit: undefined } : own;
  return { rule, visit, visitWasAt, position, startsAtTop: rule === 'recheck', needsEvidence };
}

function affinityOfSubRequest(known: Known, request: Traits, situation: Situation): Affinity {
  const lead = leadOf(known, request);
  if (!lead) return NO_AFFINITY;
  const { visit } = lead;
  const apart = visit.thirdParties?.get(request.site);
  const isApart = apart !== undefined && isStillApart(apart, situation.now);
  const followed = isApart ? apart : visit;
  // HOLD: a token shows only once it is used, and by then a page may have gone back to the top.
  const signInAt = !followed.isHeld && request.hasAuthorization ? followed.signInAt : undefined;
  const visitWasAt = followed.position;
  const position = locate(situation.chain, signInAt ?? visitWasAt);
  if (!position) return { rule: 'first-hop', visit, visitWasAt };

  let rule: StartReason = lead.isGuess && !isApart ? 'guess' : 'visit';
  // An HTTP client asks for no page, and would otherwise stay on a dear hop for good.
  const isAsset = (hop: Hop): boolean => request.isAssetOn(hop);
  if (!visit.hasPage && request.site === visit.site && !situation.hops.some(isAsset))
    rule = recheckRule(request, visit, position, situation);
  const startsAtTop = rule === 'recheck';
  return { rule, visit, visitWasAt, position, startsAtTop, needsEvidence: true };
}

/** CAUSE: the visit of whatever asked for this request, or else the visit to its own site. */
function leadOf(known: Known, request: Traits): Lead | undefined {
  const { host, site, initiator = host, exchange } = request;
  const own = known.visitTo(site, initiator === host ? exchange.connection : undefined);
  const isOwnTraffic = initiator === host || request.isFrame || request.hasCredentials;
  if (isOwnTraffic && keepsItsOwn(own)) return sureOf(own);
  if (request.isPage && request.isOpened) return undefined;

  const askers = initiator === host ? own : known.visitTo(siteOf(initiator));
  const embedder = keepsItsOwn(askers) ? undefined : known.embedderOf(initiator);
  const named = embedder ?? sureOf(askers ?? own);
  return (request.initiator === undefined && guessFor(known, request, named)) || named;
}

/** CAUSE: a cross-site request that names no page belongs to the latest one. */
function guessFor(known: Known, request: Traits, named: Lead | undefined): Lead | undefined {
  if (!request.isCrossSite && (named || request.isPage || !request.mayBeCrossSite))
    return undefined;
  const visit = known.latestPageOf(request.exchange.client.remoteAddress);
  return visit && { visit, isGuess: visit.site !== request.site };
}

function sureOf(visit: Visit | undefined): Lead | undefined {
  return visit && { visit, isGuess: false };
}

/** HOLD: whether this page is from a browser context that has not been to the site. */
function beginsNewVisit(known: Known, request: Traits, visit: Visit, redirector?: Visit): boolean {
  if (request.cookie !== undefined || !request.isOpened) return false;
  const { target, connection } = request.exchange;
  const isNewConnection = redirector !== visit && !known.hasUsed(connection);
  if (visit.cookies === '') return isNewConnection;
  const isProof = isNewConnection || !hasCookiesForSomePaths(visit.cookies, target.origin);
  return hadCookies(visit.cookies, target.origin) && isProof;
}

/** HOLD: whether it is time to try the top of the chain again. */
function recheckRule(
  request: Traits,
  visit: Visit,
  position: Position,
  { hops, now }: Situation,
): 'visit' | 'held' | 'recheck' {
  const hasNoCookies = visit.cookies === '' && request.cookie === undefined;
  const isDue = hasWaited(visit, now) || (hasNoCookies && !visit.hasRetried);
  if (!isDue || position.hop === hops[0]?.name || !isSafe(request.exchange.method)) return 'visit';
  return visit.isHeld ? 'held' : 'recheck';
}

/** GOING AHEAD: whether a request may try this hop before its visit's own. */
function mayGoAhead(hop: Hop, request: Traits, { rule, visit, isStrict }: Affinity): boolean {
  if (hop.anonymous && request.isAssetOn(hop)) return true;
  if (isStrict || (request.isPage && visit?.isHeld)) return false;
  if (rule === 'guess' || (request.isAsset && !request.hasCredentials)) return true;
  return visit !== undefined && leftPageOut(hop, request, visit);
}

/** Whether the hop's `onlyApplies` kept the visit's page off it. If not, the page has left that hop. */
function leftPageOut({ applies }: Hop, { exchange }: Traits, visit: Visit): boolean {
  if (!applies) return false;
  const url = visit.pageUrl ?? `${exchange.target.scheme}://${visit.site}/`;
  return !applies({
    url,
    host: URL.parse(url)?.hostname ?? visit.site,
    method: 'GET',
    resourceTypes: visit.hasPage ? ['document'] : exchange.resourceTypes,
    headers: [],
    isSimpleFetch: true,
  });
}

function pinFor(known: Known, request: Traits, chain: Chain): Affinity | undefined {
  for (const pin of known.pins) {
    const position = locate(chain, pin);
    // What a hop's `onlyApplies` does not match cannot take that hop, and gets a pin of its own.
    const applies = chain.hops.find(({ name }) => name === position?.hop)?.applies;
    if (applies?.(matchInputOf(request.exchange)) !== false)
      return { rule: 'pinned', position, isStrict: true, startsAtTop: false, needsEvidence: false };
  }
  return undefined;
}

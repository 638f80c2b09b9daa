// Records where a visitor's requests were answered. Nothing else changes a visit or a pin. The rules
// in capitals are those under "Visits" in docs/blocking.md.
import { copyOf } from '../../common/text.js';
import { isSafe, type ClientConnection, type Reply } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import type { Chain } from '../../rules/compile.js';
import type { Affinity, Known, Lead } from './affinity.js';
import { cookiesGivenIn, hasNewName, withCookies, type GivenCookie } from './cookies.js';
import { isSamePosition, type Position } from './exit.js';
import { Exits, type ExitFact, type Generation } from './exits.js';
import { locate } from './locate.js';
import { keyOf, type VisitorMemory } from './memory.js';
import type { Traits } from './traits.js';
import {
  adopt,
  isOver,
  isStillApart,
  keepsItsOwn,
  newVisit,
  type SharedVisit,
  type Visit,
} from './visit.js';

const MAX_URL_LENGTH = 256;
const REDIRECT_MS = 30_000;
const MAX_THIRD_PARTIES = 8;
const NO_PINS: readonly Position[] = [];

/** A request, the answer that its client gets, and where that came from. */
export interface Delivery {
  readonly request: Traits;
  readonly affinity: Affinity;
  readonly chain: Chain;
  readonly position: Position;
  readonly reply: Pick<Reply, 'status' | 'headers'>;
  readonly isRefusal: boolean;
  /**
   * - `same`: it came from where the affinity placed the request.
   * - `ahead`: from a hop that the request tried ahead of that place.
   * - `aside`: the rules kept the request off that place.
   * - `unproven`: that place gave no answer, and another hop only a bare refusal.
   * - `moved`: from any other exit.
   */
  readonly way: 'same' | 'ahead' | 'aside' | 'unproven' | 'moved';
  /** Whether its session is to be pinned, and is not yet. */
  readonly needsPin: boolean;
}

/** Something that a session's visitor has learned, which other daemons of a fleet need too. */
export type Fact =
  | ExitFact
  | { readonly kind: 'latest'; readonly position: Position }
  | { readonly kind: 'pins'; readonly pins: readonly Position[] };

export interface VisitorObserver {
  onFact(fact: Fact): void;
  /** The visit was used, and may have changed. */
  onVisit(visit: Visit): void;
}

/**
 * A named session from one rotation to the next, or all traffic with no session. A request keeps
 * the visitor that it began with, so one that ends late cannot bring an old exit back.
 */
export class Visitor implements Known {
  /** Empty for traffic with no session. */
  readonly key: string;
  readonly exits: Exits;
  /** Where a pinned session's first page was served. More follow only if that hop has `onlyApplies`. */
  pins = NO_PINS;
  /** Where a session's latest page is now. With no page, where its latest request was answered. */
  latest: Position | undefined;
  isRetired = false;
  observer: VisitorObserver | undefined;
  /** The site of a session's latest page. */
  private latestSite: string | undefined;

  constructor(
    private readonly memory: VisitorMemory,
    generation?: Generation,
  ) {
    this.key = generation?.key ?? '';
    this.exits = new Exits(memory, generation, this);
  }

  visitTo(site: string, connection?: ClientConnection): Visit | undefined {
    const { visits, connectionVisits } = this.memory;
    const latest = visits.peek(keyOf(site, this.key));
    const own = connection && !this.key ? connectionVisits.get(connection) : undefined;
    // A context with no cookies yet may have signed in on a sister host, where it began anew.
    const visit = own?.site === site && (keepsItsOwn(own) || !latest?.isHeld) ? own : latest;
    return visit && !isOver(visit, Date.now()) ? visit : undefined;
  }

  embedderOf(host: string): Lead | undefined {
    const embedder = this.memory.embedders.peek(keyOf(host, this.key));
    const visit = embedder && this.visitTo(embedder.site);
    return visit && { visit, isGuess: embedder.isGuess };
  }

  redirectorTo(url: string): Visit | undefined {
    const { redirects } = this.memory;
    const redirect = redirects.size > 0 ? redirects.peek(this.redirectKey(url)) : undefined;
    return redirect && Date.now() - redirect.at < REDIRECT_MS ? redirect.visit : undefined;
  }

  latestPageOf(address = ''): Visit | undefined {
    const site = this.key ? this.latestSite : this.memory.latestPages.peek(address);
    return site === undefined ? undefined : this.visitTo(site);
  }

  hasUsed(connection: ClientConnection): boolean {
    return this.memory.usedConnections.has(connection);
  }

  noteUsed(connection: ClientConnection): void {
    this.memory.usedConnections.add(connection);
  }

  record(delivery: Delivery): void {
    const { request, chain } = delivery;
    if (request.isPlainClient) return;
    this.noteUsed(request.exchange.connection);
    // CAUSE: the visitor may never open that page.
    if (request.isPrefetch) return;
    const given = cookiesGivenIn(delivery.reply.headers, request.exchange.path);
    const visit = chain.visits ? this.recordInVisit(delivery, given) : undefined;
    if (this.key) this.recordInSession(delivery, visit, given.length > 0);
    else if (request.isPage)
      this.memory.latestPages.set(request.exchange.client.remoteAddress ?? '', request.site);
  }

  /** Pins a session that is in use to where it is now, in place of any earlier pins. */
  pinToLatest(): void {
    if (this.latest) this.note({ kind: 'pins', pins: [this.latest] });
  }

  /** Takes on what it, or another daemon, has learned. */
  apply(fact: Fact): void {
    if (fact.kind === 'latest') this.latest = fact.position;
    else if (fact.kind === 'pins') this.pins = fact.pins;
    else this.exits.apply(fact);
  }

  applyVisit(shared: SharedVisit, usedAt: number): void {
    const visit =
      this.visitTo(shared.site) ??
      newVisit(shared.site, { hop: shared.hop, exit: shared.exit }, usedAt);
    adopt(visit, shared, usedAt);
    this.memory.visits.set(keyOf(shared.site, this.key), visit);
    if (visit.isHeld && !shared.isHeld) this.observer?.onVisit(visit);
  }

  retire(): void {
    this.isRetired = true;
    this.observer = undefined;
  }

  private recordInVisit(delivery: Delivery, given: readonly GivenCookie[]): Visit | undefined {
    const { request, affinity } = delivery;
    // An HTTP client has a visit only if its session is named and it may be signed in.
    const hasCredentials = given.length > 0 || request.hasAuthorization;
    const begins = request.isPage || (this.key !== '' && hasCredentials);
    const visit = affinity.visit ?? (begins ? this.begin(delivery) : undefined);
    if (!visit) return undefined;
    visit.usedAt = Date.now();
    this.memory.visits.get(keyOf(visit.site, this.key));

    if (request.site === visit.site) {
      if (affinity.visit) follow(visit, delivery);
      noteCredentials(visit, delivery, given);
      if (request.isPage || !visit.hasPage) notePageUrl(visit, delivery);
      if (request.isPage) {
        notePage(visit, delivery, this.redirectorTo(request.exchange.url) === visit);
        this.linkPage(visit, delivery);
      }
    } else {
      recordThirdParty(visit, delivery, given);
      this.linkThirdParty(visit, delivery);
    }
    this.observer?.onVisit(visit);
    return visit;
  }

  private begin({ request, position }: Delivery): Visit {
    // A session's visits are mostly at one position, and then share it.
    const shared = this.latest && isSamePosition(this.latest, position) ? this.latest : position;
    const visit = newVisit(request.site, shared, Date.now());
    const former = this.visitTo(request.site);
    // With no cookies, a new connection is weak proof of a new context.
    if (former?.cookies === '') {
      visit.signInAt = former.isHeld ? former.position : former.signInAt;
      visit.thirdParties = heldAmong(former.thirdParties);
    }
    this.memory.visits.set(keyOf(visit.site, this.key), visit);
    return visit;
  }

  /** CAUSE: notes what will lead later requests to this page's visit. */
  private linkPage(visit: Visit, { request, reply }: Delivery): void {
    const { connectionVisits, embedders, redirects } = this.memory;
    const { isHttp2, connection, url } = request.exchange;
    if (isHttp2 && !this.key) connectionVisits.set(connection, visit);
    embedders.delete(keyOf(request.host, this.key));
    const location = isRedirect(reply) ? headerValue(reply.headers, 'location') : undefined;
    if (location) redirects.set(this.redirectKey(location, url), { visit, at: Date.now() });
  }

  /** CAUSE: what a frame, a script or a stylesheet loads names that host, and not the page. */
  private linkThirdParty({ site }: Visit, { request, affinity, way }: Delivery): void {
    const [type] = request.exchange.resourceTypes;
    const isCode = type === 'script' || type === 'stylesheet';
    if (!request.isFrame && !(isCode && !this.visitTo(request.site))) return;
    const isGuess = affinity.rule === 'guess' && way === 'ahead';
    this.memory.embedders.set(keyOf(request.host, this.key), { site, isGuess });
  }

  private recordInSession(delivery: Delivery, visit: Visit | undefined, hasCookie: boolean): void {
    const { request, chain, reply, way, needsPin } = delivery;
    if (request.isPage) this.latestSite = request.site;
    const position = visit?.position ?? delivery.position;
    const isAnonymous = chain.hops.some((hop) => hop.anonymous && hop.name === position.hop);
    if (isAnonymous || (way === 'ahead' && !request.isPage)) return;

    const pageSite = this.latestSite ?? visit?.site;
    const isLatest = pageSite === undefined || pageSite === request.site;
    if (isLatest && !isSamePosition(this.latest, position)) this.note({ kind: 'latest', position });
    if (delivery.affinity.isStrict) this.updatePins(chain);
    // A client that asks for no page is pinned by the answer that gives it a cookie.
    const pins = needsPin && (hasCookie || (request.isPage && !isRedirect(reply)));
    if (pins && !this.pins.some(({ hop }) => hop === delivery.position.hop))
      this.note({ kind: 'pins', pins: [...this.pins, delivery.position] });
  }

  /** A pin's hop may have a new name, or its end proxy a new password or a neighbour. */
  private updatePins(chain: Chain): void {
    const pins = this.pins.map((pin) => locate(chain, pin) ?? pin);
    if (pins.some((pin, index) => pin !== this.pins[index])) this.note({ kind: 'pins', pins });
  }

  private note(fact: Fact): void {
    this.apply(fact);
    this.observer?.onFact(fact);
  }

  /** Without the scheme, which a browser may upgrade, and the query, which it may encode otherwise. */
  private redirectKey(location: string, base?: string): string {
    const url = URL.parse(location, base);
    return keyOf(`${url?.hostname}${url?.pathname}`.slice(0, MAX_URL_LENGTH), this.key);
  }
}

/** EVIDENCE: a visit goes to where its client's answer came from. */
function follow(visit: Visit, delivery: Delivery): void {
  const { affinity, chain, position, way } = delivery;
  const from = locate(chain, visit.position);
  if (!from || (!isSamePosition(from, position) && mayMove(visit, delivery))) {
    move(visit, position, from?.hop === position.hop);
    if (way === 'moved' && !affinity.startsAtTop) visit.signInAt = undefined;
  } else {
    // Its hop may have a new name, or its end proxy a new password.
    visit.position = from;
  }

  if (affinity.rule !== 'recheck' || affinity.position?.hop !== visit.position.hop) return;
  visit.movedAt = Date.now();
  visit.hasRetried = true;
}

function mayMove(visit: Visit, { request, affinity, way }: Delivery): boolean {
  const isFreePage = request.isPage && !visit.isHeld;
  // Of requests that were refused together, the first to get through decides.
  if (!isSamePosition(affinity.visitWasAt, visit.position)) return isFreePage && way === 'moved';
  if (way === 'unproven') return false;
  if (way === 'aside') return request.isPage;
  if (way === 'ahead') return isFreePage;
  // HOLD: it may have signed in while this request was trying the top.
  return !(visit.isHeld && affinity.startsAtTop);
}

function move(visit: Visit, position: Position, isOnSameHop: boolean): void {
  visit.position = position;
  // What they load may be bound to the page's address.
  visit.thirdParties = heldAmong(visit.thirdParties);
  if (isOnSameHop) return;
  visit.movedAt = Date.now();
  visit.isHeld = false;
  visit.hasLogin = false;
  visit.hasRetried = false;
}

function heldAmong(thirdParties: Visit['thirdParties']): Visit['thirdParties'] {
  return thirdParties && new Map([...thirdParties].filter(([, { isHeld }]) => isHeld));
}

/** HOLD: looks for the signs of a login. */
function noteCredentials(visit: Visit, delivery: Delivery, given: readonly GivenCookie[]): void {
  const { request, position } = delivery;
  const isOwnSite = request.site === visit.site;
  if (position.hop === visit.position.hop) {
    const isPost = !isSafe(request.exchange.method) && request.exchange.kind === 'request';
    if (isPost && request.maySignIn) visit.signInAt = visit.position;
    visit.hasLogin ||= request.hasAuthorization || (isPost && given.length > 0);
    visit.isHeld ||=
      visit.hasLogin || (isOwnSite && hasNewName(visit.cookies, given, request.cookie));
  }
  if (isOwnSite && (given.length > 0 || request.cookie !== undefined))
    visit.cookies = withCookies(visit.cookies, request.exchange.target.origin, given);
}

function notePage(
  visit: Visit,
  { request, reply, isRefusal }: Delivery,
  isRedirected: boolean,
): void {
  const isOnRefusedPath = visit.refusedPath === request.pathHash;
  // A refusal may redirect to its challenge, which comes as a 200.
  visit.isPageRefused = isRefusal || (visit.isPageRefused && isRedirected && !isOnRefusedPath);
  // EVIDENCE: a challenge may pass through other pages, until its own loads or the crawler moves on.
  const isEnded = isOnRefusedPath || (request.isOpened && !isRedirected);
  if (isRefusal) visit.refusedPath = request.pathHash;
  else if (isEnded && !isRedirect(reply)) visit.refusedPath = undefined;
  visit.hasPage = true;
  visit.hasGoodPage ||= !isRefusal && (reply.status < 300 || reply.status === 304);
}

/** GOING AHEAD asks whether a hop's `onlyApplies` matched the page. */
function notePageUrl(visit: Visit, { request, chain }: Delivery): void {
  const isNeeded = chain.hops.some((hop) => hop.applies && !hop.anonymous);
  visit.pageUrl = isNeeded ? copyOf(request.exchange.url.slice(0, MAX_URL_LENGTH)) : undefined;
}

/** An advertiser that refuses the cheap hop must not move the page's own site to the dear one. */
function recordThirdParty(visit: Visit, delivery: Delivery, given: readonly GivenCookie[]): void {
  const { request, chain, position } = delivery;
  const now = Date.now();
  let apart = visit.thirdParties?.get(request.site);
  if (apart && isStillApart(apart, now)) {
    follow(apart, delivery);
  } else {
    const from = locate(chain, visit.position);
    const hasLeft = from && !isSamePosition(from, position) && mayMove(visit, delivery);
    apart = hasLeft ? newVisit(request.site, position, now) : undefined;
    visit.thirdParties?.delete(request.site);
    if (apart && (visit.thirdParties?.size ?? 0) < MAX_THIRD_PARTIES)
      (visit.thirdParties ??= new Map()).set(request.site, apart);
  }
  // Advertisers give cookies for POSTs too, so those hold the page's visit only from a frame's form.
  noteCredentials(apart ?? visit, delivery, apart || request.isFrame ? given : []);
}

function isRedirect({ status }: Delivery['reply']): boolean {
  return status >= 300 && status < 400 && status !== 304;
}

// Keeps a page and all that it loads on one exit. docs/blocking.md gives the rules.
import { LRUCache } from 'lru-cache';
import { LIMITS } from '../common/limits.js';
import type { ClientConnection, Exchange } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';
import { initiatorOf, isPage } from '../http/initiator.js';
import type { Exit } from './exits.js';
import { hasCookie, isFromBrowser, siteOf } from './request-traits.js';

const IDLE_MS = 30 * 60_000;
const RECHECK_MS = 10 * 60_000;
const MAX_THIRD_PARTIES = 8;
const MAX_EMBEDDED_HOSTS = 20_000;
/** A longer key counts as several visits, so that long session names cannot multiply the memory. */
const KEY_LENGTH_PER_VISIT = 128;
/** What these load names them as its initiator, and not the page. */
const LOADING_TYPES = ['stylesheet', 'script', 'document'];

/** A hop, by name so that it survives a change of rules, and the exit on it. */
export interface Position {
  readonly hop: string;
  readonly exit: Exit | undefined;
}

/** What another daemon needs to carry on a session's visit. */
export interface VisitState extends Position {
  readonly site: string;
  readonly movedAt: number;
  readonly hasPage: boolean;
}

interface Visit {
  /** Its site and its session. */
  readonly key: string;
  position: Position;
  /** When it came to its hop, or last started from the top. */
  movedAt: number;
  usedAt: number;
  hasPage: boolean;
  /** Other sites that refused the visit's exit, and where each got through. */
  thirdParties: Map<string, Position> | undefined;
}

/** What one request has to do with a visit. */
export interface VisitMatch {
  readonly site: string;
  /** None for a page that begins a visit. */
  readonly visit: Visit | undefined;
  /** Where the visit was when the request came. */
  readonly position: Position | undefined;
  /** The request starts at the top of the chain, and the visit goes wherever it is delivered. */
  readonly startsAtTop: boolean;
}

export interface Delivery {
  readonly position: Position;
  /** It was refused at the visit's own exit, or could not use it. */
  readonly hasLeftVisit: boolean;
  readonly gotThrough: boolean;
  readonly setsCookie: boolean;
}

export class Visits {
  private readonly latest = new LRUCache<string, Visit>({
    maxSize: LIMITS.visits,
    sizeCalculation: (_, key) => Math.ceil(key.length / KEY_LENGTH_PER_VISIT),
  });

  /** Contexts with no session share a key, but each has HTTP/2 connections of its own. */
  private readonly byConnection = new WeakMap<ClientConnection, Visit>();
  /** For a host that served a stylesheet, script or frame: the site whose page embedded it. */
  private readonly embedders = new LRUCache<string, string>({ max: MAX_EMBEDDED_HOSTS });

  constructor(private readonly now: () => number = () => Date.now()) {}

  get size(): number {
    return this.latest.size;
  }

  /** Changes nothing. */
  find(exchange: Exchange): VisitMatch | undefined {
    if (isPage(exchange)) return this.findForPage(exchange);
    const visit = this.latest.size > 0 ? this.trace(exchange) : undefined;
    if (!visit) return undefined;
    const position = visit.thirdParties?.get(siteOf(exchange.target.name)) ?? visit.position;
    // A client that asks for no page would otherwise stay on a dear hop for good.
    const startsAtTop = !visit.hasPage && this.isDueForRecheck(visit);
    return { site: siteIn(visit), visit, position, startsAtTop };
  }

  record(exchange: Exchange, match: VisitMatch | undefined, delivery: Delivery): void {
    if (!match?.visit) {
      const begins = match !== undefined || (exchange.session !== undefined && delivery.setsCookie);
      if (begins) this.begin(exchange, delivery.position);
      return;
    }
    const { visit } = match;
    visit.usedAt = this.now();
    this.latest.get(visit.key);

    const site = siteOf(exchange.target.name);
    if (site !== match.site) return this.recordThirdParty(exchange, visit, site, delivery);
    if (isPage(exchange)) this.notePage(exchange, visit);
    // Of requests that were refused together, the first to get through decides.
    const moves = isMove(delivery) && visit.position === match.position;
    if (!moves && !match.startsAtTop && !isPage(exchange)) return;
    if (match.startsAtTop) visit.thirdParties = undefined;
    if (match.startsAtTop || delivery.position.hop !== visit.position.hop)
      visit.movedAt = this.now();
    visit.position = delivery.position;
  }

  stateOf(session: string, site: string): VisitState | undefined {
    const visit = this.latest.peek(keyOf({ session }, site));
    return visit && { ...visit.position, site, movedAt: visit.movedAt, hasPage: visit.hasPage };
  }

  /** Takes on a visit as another daemon had it at `usedAt`. */
  adopt(session: string, { hop, exit, site, ...rest }: VisitState, usedAt: number): void {
    const key = keyOf({ session }, site);
    const thirdParties = this.latest.peek(key)?.thirdParties;
    this.latest.set(key, { key, ...rest, position: { hop, exit }, usedAt, thirdParties });
  }

  private findForPage(exchange: Exchange): VisitMatch {
    const site = siteOf(exchange.target.name);
    // A challenge that clears an address, and sets no cookie, ends by reloading its page.
    const continues =
      hasCookie(exchange) || headerValue(exchange.headers, 'referer') === exchange.url;
    const visit = continues ? this.visitTo(site, exchange, true) : undefined;
    const startsAtTop = !visit || this.isDueForRecheck(visit);
    return { site, visit, position: visit?.position, startsAtTop };
  }

  private trace(exchange: Exchange): Visit | undefined {
    const host = exchange.target.name;
    const initiator = initiatorOf(exchange);
    if (initiator === undefined) {
      const visit = this.visitTo(siteOf(host), exchange, true);
      // It may be from an HTTP client, which must not stay on a browser's exit for good.
      const mayBeStranger = !hasCookie(exchange) && !isFromBrowser(exchange);
      return visit?.hasPage && mayBeStranger && this.isDueForRecheck(visit) ? undefined : visit;
    }
    const embedder = (): Visit | undefined => {
      const site = this.embedders.peek(keyOf(exchange, initiator));
      return site === undefined ? undefined : this.visitTo(site, exchange, false);
    };
    return (
      this.visitTo(siteOf(initiator), exchange, initiator === host) ??
      embedder() ??
      this.visitTo(siteOf(host), exchange, false)
    );
  }

  private visitTo(site: string, exchange: Exchange, isSameHost: boolean): Visit | undefined {
    const key = keyOf(exchange, site);
    const own = isSameHost ? this.byConnection.get(exchange.connection) : undefined;
    const visit = own?.key === key ? own : this.latest.peek(key);
    return visit && this.now() - visit.usedAt < IDLE_MS ? visit : undefined;
  }

  private begin(exchange: Exchange, position: Position): void {
    const site = siteOf(exchange.target.name);
    const now = this.now();
    const key = keyOf(exchange, site);
    const visit = {
      key,
      position,
      movedAt: now,
      usedAt: now,
      hasPage: false,
      thirdParties: undefined,
    };
    if (isPage(exchange)) this.notePage(exchange, visit);
    this.latest.set(key, visit);
  }

  private notePage({ isHttp2, connection, session }: Exchange, visit: Visit): void {
    visit.hasPage = true;
    if (isHttp2 && session === undefined) this.byConnection.set(connection, visit);
  }

  /** An advertiser that refuses the cheap hop must not move the page's own site to the dear one. */
  private recordThirdParty(
    exchange: Exchange,
    visit: Visit,
    site: string,
    delivery: Delivery,
  ): void {
    if (LOADING_TYPES.includes(exchange.resourceTypes[0] ?? '')) {
      this.embedders.set(keyOf(exchange, exchange.target.name), siteIn(visit));
    }
    if (!isMove(delivery)) return;
    const positions = (visit.thirdParties ??= new Map<string, Position>());
    if (positions.size < MAX_THIRD_PARTIES || positions.has(site))
      positions.set(site, delivery.position);
  }

  private isDueForRecheck({ movedAt }: Visit): boolean {
    return this.now() - movedAt >= RECHECK_MS;
  }
}

function isMove({ hasLeftVisit, gotThrough, setsCookie }: Delivery): boolean {
  return hasLeftVisit && (gotThrough || setsCookie);
}

/** Read from the key, to keep each of so many visits small. */
function siteIn({ key }: Visit): string {
  return key.slice(0, key.indexOf(' '));
}

function keyOf({ session = '' }: Pick<Exchange, 'session'>, name: string): string {
  // A template would keep both parts alive, and the host that `name` was cut from.
  return [name, session].join(' ');
}

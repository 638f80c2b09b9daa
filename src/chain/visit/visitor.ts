// Records where a visitor's requests were answered. Nothing else changes a visit or a pin.
import type { ClientConnection, Exchange, Reply } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { isPage } from '../../http/initiator.js';
import type { Hop } from '../../rules/compile.js';
import type { Affinity, Known } from './affinity.js';
import { isSamePosition, type Position } from './exit.js';
import { Exits, type ExitFact, type Generation } from './exits.js';
import { keyOf, type VisitorMemory } from './memory.js';
import { siteOf } from './traits.js';
import type { SharedVisit, Visit } from './visit.js';

const IDLE_MS = 30 * 60_000;
const MAX_THIRD_PARTIES = 8;
/** What these load names them as its initiator, and not the page. */
const LOADING_TYPES = ['stylesheet', 'script', 'document'];

/** The answer that the client gets, and where it came from. */
export interface Delivery {
  readonly hop: Hop;
  readonly position: Position;
  readonly reply: Pick<Reply, 'status' | 'headers'>;
  readonly gotThrough: boolean;
  /** It came from a hop before the visit's own. */
  readonly wasAhead: boolean;
  /** It was refused at the visit's own exit, or could not use it. */
  readonly hasLeftVisit: boolean;
}

/** Something that a session's visitor has learned, which other daemons of a fleet need too. */
export type Fact =
  | ExitFact
  | { readonly kind: 'latest'; readonly position: Position }
  | { readonly kind: 'pins'; readonly pins: readonly Position[] }
  | { readonly kind: 'visit'; readonly visit: SharedVisit; readonly usedAt: number };

/**
 * A named session from one rotation to the next, or all traffic with no session. A request keeps
 * the visitor that it began with, so one that ends late cannot bring an old exit back.
 */
export class Visitor implements Known {
  readonly key: string;
  readonly exits: Exits;
  /** Where a pinned session's first page was served. More follow only if that hop has `onlyApplies`. */
  pins: readonly Position[] = [];
  /** Where a session is now. */
  latest: Position | undefined;
  isRetired = false;
  onFact: ((fact: Fact) => void) | undefined;

  constructor(
    private readonly memory: VisitorMemory,
    generation?: Generation,
  ) {
    this.key = generation?.key ?? '';
    this.exits = new Exits(memory, generation, (fact) => this.onFact?.(fact));
  }

  visitTo(site: string, connection?: ClientConnection): Visit | undefined {
    const { visits, connectionVisits } = this.memory;
    const own = connection && !this.key ? connectionVisits.get(connection) : undefined;
    const visit = own?.site === site ? own : visits.peek(keyOf(site, this.key));
    return visit && Date.now() - visit.usedAt < IDLE_MS ? visit : undefined;
  }

  embedderOf(host: string): Visit | undefined {
    const site = this.memory.embedders.peek(keyOf(host, this.key));
    return site === undefined ? undefined : this.visitTo(site);
  }

  recordVisit(exchange: Exchange, affinity: Affinity, delivery: Delivery): void {
    const { visit, site, startsAtTop } = affinity;
    if (!visit) {
      if (site !== undefined || (this.key && setsCookie(delivery)))
        this.share(this.begin(exchange, delivery.position));
      return;
    }
    visit.usedAt = Date.now();
    this.memory.visits.get(keyOf(visit.site, this.key));

    if (siteOf(exchange.target.name) !== visit.site) {
      this.recordThirdParty(exchange, visit, delivery);
    } else {
      if (isPage(exchange)) this.notePage(exchange, visit);
      // Of requests that were refused together, the first to get through decides.
      const moves = isMove(delivery) && visit.position === affinity.position;
      if (moves || startsAtTop || isPage(exchange)) move(visit, delivery.position, startsAtTop);
    }
    this.share(visit);
  }

  recordInSession(exchange: Exchange, needsPin: boolean, delivery: Delivery): void {
    const { hop, position, wasAhead, reply } = delivery;
    if (!this.key || hop.anonymous || wasAhead) return;
    if (!isSamePosition(this.latest, position)) this.note({ kind: 'latest', position });
    const isRedirect = reply.status !== 304 && reply.status >= 300 && reply.status < 400;
    // A client that asks for no page is pinned by the answer that gives it a cookie.
    if (needsPin && (setsCookie(delivery) || (isPage(exchange) && !isRedirect))) this.pin(position);
  }

  pin(position: Position): void {
    if (this.pins.some(({ hop }) => hop === position.hop)) return;
    this.note({ kind: 'pins', pins: [...this.pins, position] });
  }

  /** Takes on what it, or another daemon, has learned. */
  apply(fact: Fact): void {
    if (fact.kind === 'latest') this.latest = fact.position;
    else if (fact.kind === 'pins') this.pins = fact.pins;
    else if (fact.kind === 'visit') this.applyVisit(fact.visit, fact.usedAt);
    else this.exits.apply(fact);
  }

  retire(): void {
    this.isRetired = true;
    this.onFact = undefined;
  }

  private note(fact: Fact): void {
    this.apply(fact);
    this.onFact?.(fact);
  }

  private share({ position, site, movedAt, hasPage, usedAt }: Visit): void {
    this.onFact?.({ kind: 'visit', visit: { ...position, site, movedAt, hasPage }, usedAt });
  }

  private applyVisit({ hop, exit, ...rest }: SharedVisit, usedAt: number): void {
    const key = keyOf(rest.site, this.key);
    const thirdParties = this.memory.visits.peek(key)?.thirdParties;
    this.memory.visits.set(key, { ...rest, position: { hop, exit }, usedAt, thirdParties });
  }

  private begin(exchange: Exchange, position: Position): Visit {
    const site = siteOf(exchange.target.name);
    const now = Date.now();
    const visit = {
      site,
      position,
      movedAt: now,
      usedAt: now,
      hasPage: false,
      thirdParties: undefined,
    };
    if (isPage(exchange)) this.notePage(exchange, visit);
    this.memory.visits.set(keyOf(site, this.key), visit);
    return visit;
  }

  private notePage({ isHttp2, connection }: Exchange, visit: Visit): void {
    visit.hasPage = true;
    if (isHttp2 && !this.key) this.memory.connectionVisits.set(connection, visit);
  }

  /** An advertiser that refuses the cheap hop must not move the page's own site to the dear one. */
  private recordThirdParty(exchange: Exchange, visit: Visit, delivery: Delivery): void {
    const host = exchange.target.name;
    if (LOADING_TYPES.includes(exchange.resourceTypes[0] ?? ''))
      this.memory.embedders.set(keyOf(host, this.key), visit.site);
    if (!isMove(delivery)) return;
    const positions = (visit.thirdParties ??= new Map<string, Position>());
    if (positions.size < MAX_THIRD_PARTIES || positions.has(siteOf(host)))
      positions.set(siteOf(host), delivery.position);
  }
}

function move(visit: Visit, position: Position, startedAtTop = false): void {
  if (startedAtTop) visit.thirdParties = undefined;
  if (startedAtTop || position.hop !== visit.position.hop) visit.movedAt = Date.now();
  visit.position = position;
}

function isMove(delivery: Delivery): boolean {
  return delivery.hasLeftVisit && (delivery.gotThrough || setsCookie(delivery));
}

function setsCookie({ reply }: Delivery): boolean {
  return headerValue(reply.headers, 'set-cookie') !== undefined;
}

import { HOUR_MS } from '../../common/time.js';
import type { CookieMarks } from './cookies.js';
import { isSamePosition, type Position } from './exit.js';

const RECHECK_MS = 10 * 60_000;
const IDLE_MS = 30 * 60_000;
const HELD_IDLE_MS = 12 * HOUR_MS;

/** One visitor's traffic for one site: its pages, and all that they load from any host. */
export interface Visit {
  readonly site: string;
  position: Position;
  /** When it came to its hop, or last tried the top of the chain. */
  movedAt: number;
  usedAt: number;
  /** It may be signed in on its hop. */
  isHeld: boolean;
  /** It is held by more than a new cookie: by `Authorization`, or by a cookie for a POST. */
  hasLogin: boolean;
  /** It has tried the top since it came to its hop, and was refused again. */
  hasRetried: boolean;
  /** Empty if it has never had a cookie. */
  cookies: CookieMarks;
  /** False for the visit of an HTTP client, and for a third party's. */
  hasPage: boolean;
  /** One of its pages has been a 2xx. */
  hasGoodPage: boolean;
  /** Its latest page was a refusal or a challenge. */
  isPageRefused: boolean;
  /** The path of the refused page, for as long as its challenge may lead back to it. */
  refusedPath: number | undefined;
  /** The start of its latest page's URL. Kept only if a hop has `onlyApplies`. */
  pageUrl: string | undefined;
  /** Where it last sent a POST or `Authorization`, and so where it may have been given a token. */
  signInAt: Position | undefined;
  /** Other sites that refused the visit's exit, each as a visit of its own, by site. */
  thirdParties: Map<string, Visit> | undefined;
}

/** What another daemon needs to carry on a visit. Version 0.2.0 shares only the required fields. */
export type SharedVisit = Position &
  Pick<Visit, 'site' | 'movedAt' | 'hasPage'> &
  Partial<
    Pick<Visit, 'isHeld' | 'hasLogin' | 'hasRetried' | 'cookies' | 'hasGoodPage' | 'isPageRefused'>
  >;

export function newVisit(site: string, position: Position, now: number): Visit {
  return {
    site,
    position,
    movedAt: now,
    usedAt: now,
    isHeld: false,
    hasLogin: false,
    hasRetried: false,
    cookies: '',
    hasPage: false,
    hasGoodPage: false,
    isPageRefused: false,
    refusedPath: undefined,
    pageUrl: undefined,
    signInAt: undefined,
    thirdParties: undefined,
  };
}

export function isOver({ usedAt, isHeld }: Visit, now: number): boolean {
  return now - usedAt >= (isHeld ? HELD_IDLE_MS : IDLE_MS);
}

/** Whether it has something that another exit might not accept. */
export function keepsItsOwn(visit: Visit | undefined): boolean {
  return visit !== undefined && (visit.isHeld || visit.cookies !== '');
}

export function hasWaited({ movedAt }: Visit, now: number): boolean {
  return now - movedAt >= RECHECK_MS;
}

/** After ten minutes a third party tries the page's exit again, unless it may be signed in. */
export function isStillApart(thirdParty: Visit, now: number): boolean {
  return thirdParty.isHeld || !hasWaited(thirdParty, now);
}

export function toShared(visit: Visit): SharedVisit {
  const { position, usedAt, refusedPath, pageUrl, signInAt, thirdParties, ...shared } = visit;
  return { ...position, ...shared };
}

/** Takes on another daemon's copy. A hold lasts for as long as the exit does. */
export function adopt(visit: Visit, shared: SharedVisit, usedAt: number): void {
  const { hop, exit } = shared;
  const hasStayed = isSamePosition(visit.position, shared);
  if (!hasStayed) visit.position = { hop, exit };
  visit.movedAt = shared.movedAt;
  visit.usedAt = Math.max(visit.usedAt, usedAt);
  visit.isHeld = shared.isHeld === true || (hasStayed && visit.isHeld);
  visit.hasLogin = shared.hasLogin === true || (hasStayed && visit.hasLogin);
  visit.hasRetried = shared.hasRetried ?? true;
  visit.cookies = shared.cookies ?? visit.cookies;
  visit.hasPage = shared.hasPage;
  visit.hasGoodPage = shared.hasGoodPage ?? shared.hasPage;
  visit.isPageRefused = shared.isPageRefused ?? false;
}

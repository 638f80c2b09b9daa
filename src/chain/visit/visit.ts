import type { CookieMarks } from './cookies.js';
import { isSamePosition, type Position } from './exit.js';

const RECHECK_MS = 10 * 60_000;

/** One visitor's traffic for one site: its pages, and all that they load from any host. */
export interface Visit {
  readonly site: string;
  position: Position;
  /** When it came to its hop, or last tried the top of the chain. */
  movedAt: number;
  usedAt: number;
  /** It may be signed in on its hop. */
  isHeld: boolean;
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
  /** The start of that page's URL. Kept only if it was refused, or a hop has `onlyApplies`. */
  pageUrl: string | undefined;
  /** Where it last sent a POST or `Authorization`, and so where it may have been given a token. */
  signInAt: Position | undefined;
  /** Other sites that refused the visit's exit, each as a visit of its own, by site. */
  thirdParties: Map<string, Visit> | undefined;
}

/** What another daemon needs to carry on a visit. Version 0.2.0 shares only the required fields. */
export type SharedVisit = Position &
  Pick<Visit, 'site' | 'movedAt' | 'hasPage'> &
  Partial<Pick<Visit, 'isHeld' | 'hasRetried' | 'cookies' | 'hasGoodPage' | 'isPageRefused'>>;

export function newVisit(site: string, position: Position, now: number): Visit {
  return {
    site,
    position,
    movedAt: now,
    usedAt: now,
    isHeld: false,
    hasRetried: false,
    cookies: '',
    hasPage: false,
    hasGoodPage: false,
    isPageRefused: false,
    pageUrl: undefined,
    signInAt: undefined,
    thirdParties: undefined,
  };
}

export function hasWaited({ movedAt }: Visit, now: number): boolean {
  return now - movedAt >= RECHECK_MS;
}

/** After ten minutes a third party tries the page's exit again, unless it may be signed in. */
export function isStillApart(thirdParty: Visit, now: number): boolean {
  return thirdParty.isHeld || !hasWaited(thirdParty, now);
}

/** Enough to tell pages apart, and to match a hop's `onlyApplies`. */
export function startOf(url: string): string {
  return url.slice(0, 256);
}

export function toShared(visit: Visit): SharedVisit {
  const { position, usedAt, pageUrl, signInAt, thirdParties, ...shared } = visit;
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
  visit.hasRetried = shared.hasRetried ?? true;
  visit.cookies = shared.cookies ?? visit.cookies;
  visit.hasPage = shared.hasPage;
  visit.hasGoodPage = shared.hasGoodPage ?? shared.hasPage;
  visit.isPageRefused = shared.isPageRefused ?? false;
}

import type { StartReason } from '../api/explain.js';
import type { RelayedHost } from '../api/proxies.js';
import { timeOfDay } from './format.js';

const REASONS: Record<StartReason, string> = {
  'first-hop': 'At the first hop that applies',
  'new-visit': 'At the top of the chain, as a page with no cookie or no visit yet',
  visit: 'At the exit that its visit is on',
  'ahead-of-visit': 'Ahead of its visit’s exit, which it falls back to',
  cause: 'As a page that another site led to, sharing that site’s exit on its hop',
  guess: 'As part of the latest page, since it names none',
  held: 'At its visit’s exit, as the visit may be signed in',
  'refused-page': 'At its visit’s exit, as the page is a refusal or a challenge',
  recheck: 'At the top again, with no cookies or after ten minutes on a later hop',
  pinned: 'At the exit that its session is pinned to',
  learned: 'Past a hop that this host has been refusing',
  'private-asset': 'Past the anonymous hop, as such assets have needed the whole request',
  'tunnel-fallback': 'Relayed unread, as the host refused every exit with our handshake',
};

export function describeStart(start: StartReason, visit: string | undefined): string {
  return visit ? `${REASONS[start]} (visit to ${visit})` : REASONS[start];
}

export function describeRelay({ client, session, sign, since, until }: RelayedHost): string {
  const whose = session === undefined ? client : `${client} in the session ${session}`;
  return `Relayed for ${whose} since ${timeOfDay(since)}, when every exit got ${sign}. It ends at ${timeOfDay(until)}, unless it is used again.`;
}

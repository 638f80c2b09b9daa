import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GUARDED_SITE, OPEN_SITES } from './site.js';

const SITES = [...OPEN_SITES, GUARDED_SITE];
const PAUSE_MS = { min: 200, max: 900 };

/** Loads one page at a time, about two a second, so that the dashboard has something to show. */
export async function trickle({ proxy, crawler }, minutes, signal) {
  const endsAt = Date.now() + minutes * 60_000;
  while (Date.now() < endsAt) {
    await sleep(randomInt(PAUSE_MS.min, PAUSE_MS.max), undefined, { signal });
    try {
      await crawler.loadPage(SITES[randomInt(SITES.length)]);
    } catch {
      // A rule that the user tries may break a connection. Only a lost daemon ends the demo.
      await crawler.close();
      await proxy.health();
    }
  }
}

import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GUARDED_SITE, OPEN_SITES } from './site.js';

const [SHOP, NEWS, DOCS] = OPEN_SITES;
/** The hosts that each job crawls, by its label. */
const JOBS = { prices: [SHOP, GUARDED_SITE], headlines: [NEWS], manuals: [DOCS] };
const PAUSE_MS = { min: 200, max: 900 };

/** Loads one page at a time, about two a second, so that the dashboard has something to show. */
export async function trickle({ proxy, startCrawler }, minutes, signal) {
  const targets = [];
  for (const [label, hosts] of Object.entries(JOBS)) {
    const crawler = await startCrawler(label);
    targets.push(...hosts.map((host) => ({ crawler, host })));
  }
  const endsAt = Date.now() + minutes * 60_000;
  while (Date.now() < endsAt) {
    await sleep(randomInt(PAUSE_MS.min, PAUSE_MS.max), undefined, { signal });
    const { crawler, host } = targets[randomInt(targets.length)];
    try {
      await crawler.loadPage(host);
    } catch {
      // A rule that the user tries may break a connection. Only a lost daemon ends the demo.
      await crawler.close();
      await proxy.health();
    }
  }
}

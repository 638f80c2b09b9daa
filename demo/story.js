// The demo's four steps. Every figure that it prints is read from the daemon's own counters.
import { count, money, size } from '../dist/cli/format.js';
import { STATIC_RESOURCE_TYPES } from '../dist/index.js';
import { GUARDED_SITE, OPEN_SITES, TRACKER } from './site.js';
import { DATACENTER, RESIDENTIAL } from './stage.js';

const PAGES = 6;

export async function tellStory(stage, signal) {
  const { proxy } = stage;
  const prices = [DATACENTER, RESIDENTIAL].map((hop) => `${hop.name} (${hop.costPerGb} per GB)`);
  console.log(`Shunpike is running, with two local end proxies: ${prices.join(', ')}.\n`);

  console.log(`1. No rules: ${PAGES} pages and all their assets go through the datacenter proxy.`);
  const plain = await crawl(stage, OPEN_SITES, signal);
  console.log(`   Paid for ${size(plain.paidBytes)}.`);

  console.log('2. Passthrough for static assets, and a block rule for the tracker.');
  await proxy.addRule('passthrough', { resourceTypes: STATIC_RESOURCE_TYPES });
  await proxy.addRule('block', { hosts: [TRACKER] });
  const ruled = await crawl(stage, OPEN_SITES, signal);
  const cut = Math.round(100 * (1 - ruled.paidBytes / plain.paidBytes));
  console.log(
    `   Paid for ${size(ruled.paidBytes)} for as many pages, ${cut}% less. ` +
      `${ruled.blocked} requests blocked.`,
  );

  console.log(`3. Backoff: ${GUARDED_SITE} answers 403 to the datacenter proxy.`);
  const guarded = await crawl(stage, [GUARDED_SITE], signal);
  console.log(
    `   ${guarded.loaded} of ${PAGES} pages loaded through residential, with ` +
      `${guarded.backoffs} backoffs: Shunpike learned to start there.`,
  );

  console.log('4. The cache: what pages share is fetched once.');
  await proxy.setCache('standard');
  const cached = await crawl(stage, OPEN_SITES, signal);
  console.log(`   ${cached.cacheHits} cache hits, ${size(cached.cacheBytes)} not fetched again.`);
}

export async function printTotals(proxy) {
  const { saved, spent, requests } = await proxy.stats();
  console.log(`\nOver ${count(requests)} requests:`);
  console.log(`  Saved  ${money(saved.cost)}  (${size(saved.bytes)} direct or from the cache)`);
  console.log(`  Spent  ${money(spent.cost)}  (${size(spent.bytes)} through end proxies)`);
}

/** Loads pages from these hosts in turn, and resolves to what that added to the counters. */
async function crawl({ proxy, crawler }, hosts, signal) {
  const before = await proxy.stats();
  let loaded = 0;
  for (let page = 0; page < PAGES; page++) {
    signal.throwIfAborted();
    if ((await crawler.visit(hosts[page % hosts.length])) === 200) loaded++;
  }
  const after = await proxy.stats();
  const added = (read) => read(after) - read(before);
  return {
    loaded,
    paidBytes: added((stats) => stats.spent.bytes),
    blocked: added((stats) => stats.blocked),
    backoffs: added((stats) => stats.backoffs),
    cacheHits: added((stats) => stats.cache.hits),
    cacheBytes: added((stats) => stats.cache.bytes),
  };
}

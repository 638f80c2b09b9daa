// The demo's four steps. Every figure that it prints is read from the daemon's own counters.
import { count, money, size } from '../dist/cli/format.js';
import { STATIC_RESOURCE_TYPES } from '../dist/index.js';
import { GUARDED_SITE, OPEN_SITES, TRACKER } from './site.js';
import { DATACENTER, RESIDENTIAL } from './stage.js';

const PAGES = 6;

export async function tellStory(stage, signal) {
  const { proxy } = stage;
  const prices = [DATACENTER, RESIDENTIAL].map((hop) => `${hop.name} at ${hop.costPerGb} per GB`);
  console.log(`Two local end proxies: ${prices.join(', then ')}.\n`);

  console.log(`1. No rules: ${PAGES} pages and all their assets go through the datacenter proxy.`);
  const plain = await crawl(stage, OPEN_SITES, signal);
  console.log(`   ${describeBill(plain)}.`);

  console.log('2. Passthrough for static assets, and a block rule for the tracker.');
  await proxy.addRule('passthrough', { resourceTypes: STATIC_RESOURCE_TYPES });
  await proxy.addRule('block', { hosts: [TRACKER] });
  const ruled = await crawl(stage, OPEN_SITES, signal);
  const cut = Math.round(100 * (1 - ruled.paidBytes / plain.paidBytes));
  console.log(`   ${describeBill(ruled)}: ${cut}% less. Blocked ${ruled.blocked} requests.`);

  console.log(`3. Backoff: ${GUARDED_SITE} answers 403 to the datacenter proxy.`);
  const guarded = await crawl(stage, [GUARDED_SITE], signal, { asNewVisitors: true });
  console.log(
    `   ${guarded.loaded} of ${PAGES} pages loaded all the same, after ${guarded.backoffs} backoffs to the residential proxy.`,
  );
  for (const { host, hop } of (await proxy.proxies()).learned) {
    console.log(`   Shunpike has learned to skip ${hop} for ${host}.`);
  }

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

function describeBill({ paidBytes, cost }) {
  const perMillion = count(Math.round((cost / PAGES) * 1e6));
  return `Paid for ${size(paidBytes)}, which comes to ${perMillion} per million pages`;
}

/** Loads pages from these hosts in turn, and resolves to what that added to the counters. */
async function crawl({ proxy, crawler }, hosts, signal, { asNewVisitors = false } = {}) {
  const before = await proxy.stats();
  let loaded = 0;
  for (let page = 0; page < PAGES; page++) {
    signal.throwIfAborted();
    // A page on a new connection begins a visit, at the top of the chain.
    if (asNewVisitors) await crawler.close();
    if ((await crawler.loadPage(hosts[page % hosts.length])) === 200) loaded++;
  }
  const after = await proxy.stats();
  const added = (read) => read(after) - read(before);
  return {
    loaded,
    paidBytes: added((stats) => stats.spent.bytes),
    cost: added((stats) => stats.spent.cost),
    blocked: added((stats) => stats.blocked),
    backoffs: added((stats) => stats.backoffs),
    cacheHits: added((stats) => stats.cache.hits),
    cacheBytes: added((stats) => stats.cache.bytes),
  };
}

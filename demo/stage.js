// Starts everything that the demo needs, on free ports and in temporary folders.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launch } from '../dist/index.js';
import { Crawler } from './crawler.js';
import { startNetwork } from './network.js';

export const DATACENTER = { name: 'datacenter', costPerGb: 1.5, budget: { gb: 0.25, per: 'day' } };
export const RESIDENTIAL = { name: 'residential', costPerGb: 6, budget: { gb: 0.05, per: 'day' } };

/** `defer` is given the way to undo each step, as soon as that step is done. */
export async function setStage(defer) {
  const folder = await mkdtemp(join(tmpdir(), 'shunpike-demo-'));
  defer(() => rm(folder, { recursive: true, force: true }));

  const { site, datacenter, residential } = await startNetwork(folder, defer);
  const hops = [
    { ...DATACENTER, proxyUrl: datacenter.url },
    { ...RESIDENTIAL, proxyUrl: residential.url },
  ];
  const proxy = await launch({ upstreamCa: site.caCert, chain: { hops, learn: true } });
  defer(() => proxy.close());

  /** A crawler in a session of its own, whose cost adds up under `label`. */
  const startCrawler = async (label) => {
    const { proxyUrl } = await proxy.openSession({ name: `${label}-1`, label });
    const crawler = new Crawler({ proxyUrl, caCert: proxy.caCert }, site);
    defer(() => crawler.close());
    return crawler;
  };
  return { proxy, crawler: await startCrawler('first-crawl'), startCrawler };
}

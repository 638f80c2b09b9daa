// The throttle list: in the document, the API, the flags and the client.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch } from '../../src/client/launch.js';
import { parseDocument } from '../../src/rules/config/document.js';
import { defer, tempDir } from '../support/cleanup.js';
import { open, request } from '../support/clients.js';
import { chainOf, startCli, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { writeTemp } from '../support/pki.js';
import { startSite, untilWaiting } from './support.js';

const PATH = '/api/requests/throttle';
const storedIn = (dataDir) => JSON.parse(readFileSync(join(dataDir, 'rules.json'), 'utf8'));

test.each([
  [{ hosts: 'a.test' }, 'throttle[0]: needs a rate or a concurrency'],
  [{ hosts: [], rate: '1/s' }, 'throttle[0]: needs at least one of regex'],
  [{ rate: 2 }, 'throttle[0].rate: must be a number and a period'],
  ...['0/s', '2', '2/day', '-1/s', '1e3/s', '/s', '2/s\n', ''].map((rate) => [
    { rate },
    'throttle[0].rate: must be a number above 0 and a period, such as 2/s',
  ]),
  [{ concurrency: 0 }, 'throttle[0].concurrency: must be a whole number from 1'],
  [{ rate: '1/s', per: 'ip' }, 'throttle[0].per: must be one of host, site, exit'],
  [{ rate: '1/s', maxWait: 3_601 }, 'throttle[0].maxWait: must be a number of seconds'],
])('%j is refused', (rule, message) => {
  expect(() => parseDocument({ throttle: [rule] })).toThrow(message);
});

test('rules that differ only in a limit are two rules, and a parsed one keeps its id', () => {
  const limits = [{}, { rate: '0.5/s' }, { concurrency: 2 }, { per: 'site' }, { maxWait: 0 }];
  const document = parseDocument({ throttle: limits.map((one) => ({ rate: '1/s', ...one })) });
  expect(document.throttle).toHaveLength(limits.length);
  expect(parseDocument(document)).toEqual(document);
});

test('the list is stored and shown only while it has a rule', async () => {
  const dataDir = tempDir();
  const { api } = await startDaemon({}, { dataDir });
  const documents = async () => [storedIn(dataDir), (await api('GET', '/api/config')).json];
  const rule = { hosts: ['shop.test'], rate: '2/s', concurrency: 4 };
  const added = await api('POST', PATH, rule);
  expect(added).toMatchObject({ status: 201, json: rule });
  expect((await api('POST', PATH, rule)).status).toBe(200);
  await api('PUT', '/api/config', (await api('GET', '/api/config')).json);
  for (const { throttle } of await documents()) expect(throttle).toEqual([added.json]);

  for (const emptying of [
    ['DELETE', `${PATH}/${added.json.id}`],
    ['DELETE', PATH],
    ['PUT', '/api/config', { throttle: [] }],
    ['PUT', '/api/config', {}],
  ]) {
    await api('POST', PATH, rule);
    await api(...emptying);
    for (const document of await documents()) expect(document).not.toHaveProperty('throttle');
    expect((await api('GET', PATH)).json).toEqual({ rules: [] });
  }
  expect((await api('POST', '/api/requests/block', rule)).status).toBe(400);
  expect((await api('POST', PATH, { list: '/ads.txt', rate: '1/s' })).status).toBe(400);
});

test('--rate adds to the stored rules, is never stored, and spares assets', async () => {
  const dataDir = tempDir();
  const daemon = await startDaemon({}, { dataDir, rate: '1/h' });
  const { client } = daemon;
  const own = await client.addRule('throttle', { concurrency: 8, maxWait: 0 });
  await daemon.api('PUT', '/api/config', (await daemon.api('GET', '/api/config')).json);
  expect(await client.listRules('throttle')).toMatchObject([own, { rate: '1/h' }]);
  expect(storedIn(dataDir).throttle).toEqual([own]);

  const site = await startSite();
  const statuses = [];
  for (const path of ['/', '/a.png', '/a.css', '/next'])
    statuses.push((await request(daemon, site.url + path)).status);
  expect(statuses).toEqual([200, 200, 200, 429]);
  await expect(startDaemon({}, { rate: 'fast' })).rejects.toThrow('--rate: must be a number');
});

test('explain and validate show the rules of a config file', async () => {
  const yaml = `
block: [{ hosts: ads.test }]
throttle:
  - { hosts: [shop.test, ads.test], rate: 2/s, concurrency: '\${AT_ONCE:-4}' }
  - { resourceTypes: document, rate: 20/min, per: exit }`;
  const config = writeTemp('config.yaml', yaml);
  const { client } = await startDaemon({}, { config });
  const [shop, pages] = await client.listRules('throttle');
  const rulesFor = async (url, resourceType) =>
    (await client.explain({ url, resourceType })).throttle;
  expect(await rulesFor('https://shop.test/', 'document')).toEqual([shop, pages]);
  expect(await rulesFor('https://shop.test/', 'image')).toEqual([shop]);
  expect(await rulesFor('https://other.test/', 'image')).toBeUndefined();
  expect(await rulesFor('https://ads.test/', 'image')).toBeUndefined();

  const [explained, validated] = await Promise.all([
    startCli(['explain', 'https://shop.test/a.png', '--config', config]).exited,
    startCli(['validate', '--config', config]).exited,
  ]);
  expect(explained.stdout).toContain(`Throttle 2/s and 4 at once for each host, by the rule`);
  expect(validated.stdout).toContain('0 tunnel, 2 throttle.');
});

test('launch() takes the list and the flag', async () => {
  const proxy = await launch({ throttle: [{ regex: /\/search/, rate: '1/min' }], rate: '5/s' });
  defer(() => proxy.close());
  expect(await proxy.listRules('throttle')).toMatchObject([{ rate: '1/min' }, { rate: '5/s' }]);
});

test.each(['host', 'exit'])(
  'a request that waits per %s goes by the rules as they then are',
  async (per) => {
    const site = await startSite();
    const daemon = await startDaemon({
      ...chainOf([await startEndProxy()]),
      passthrough: [{ hosts: 'localhost' }],
      throttle: [{ concurrency: 1, per }],
    });
    await open(daemon, `${site.url}/hold`);
    const waiting = ['/page', '/ad'].map((path) => request(daemon, site.url + path));
    await untilWaiting(daemon, 2);
    await daemon.client.addRule('block', { glob: '**/ad' });
    await daemon.client.clearRules('passthrough');
    site.release();

    expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual([200, 403]);
    expect(site.requests.slice(1)).toMatchObject([{ url: '/page', from: '127.0.0.2' }]);
  },
);

test('what waits for a host that has fallen back is not sent down the chain', async () => {
  const site = await startSite((asked, response) => response.writeHead(403).end());
  const hops = [await startEndProxy(), await startEndProxy()];
  const daemon = await startDaemon({
    ...chainOf(hops, { tunnelFallback: true }),
    throttle: [{ concurrency: 1 }],
  });
  const headers = { 'User-Agent': 'curl/8' };
  await open(daemon, `${site.url}/hold`);
  const waiting = Array.from({ length: 10 }, (_, n) =>
    request(daemon, `${site.url}/${n}`, { headers }),
  );
  await untilWaiting(daemon, 10);
  site.release();

  expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual(Array(10).fill(307));
  // The second has its turn before the first has backed off.
  expect(site.requests.length - 1).toBeLessThanOrEqual(2 * hops.length);
});

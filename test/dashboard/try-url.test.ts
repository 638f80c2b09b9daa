// The oracle for each answer is the request that Chromium then really makes.
import { expect, test } from 'vitest';
import { requestFor } from '../../src/chain/explain/question.js';
import { headerValue } from '../../src/http/headers.js';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { request } from '../support/clients.js';
import { startCli, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { expectText, startScene, useDashboard } from './support.js';

/** Each runs in a page, and asks for a URL as that type. */
const LOADERS = {
  fetch: (url) => void fetch(url).catch(() => {}),
  xhr: (url) => {
    const call = new XMLHttpRequest();
    call.open('GET', url);
    call.send();
  },
  image: (src) => void Object.assign(new Image(), { src }),
  script: (src) => document.head.append(Object.assign(document.createElement('script'), { src })),
  stylesheet: (href) =>
    document.head.append(
      Object.assign(document.createElement('link'), { rel: 'stylesheet', href }),
    ),
  font: (url) => void new FontFace('any', `url(${url})`).load().catch(() => {}),
  media: (src) => void Object.assign(document.createElement('video'), { src }),
  eventsource: (url) => {
    new EventSource(url).onerror = ({ target }) => target.close();
  },
  ping: (url) => void navigator.sendBeacon(url),
  document: (url) => location.assign(url),
};

/** A site that refuses the cheap hop under /guarded, gives cookies at /login, and has files to cache. */
async function startCrawl(rules = {}, { kind = 'h2', cheapHop = {}, chain = {} } = {}) {
  const cheap = await startEndProxy('http', { from: '127.0.0.2' });
  const dear = await startEndProxy('http', { from: '127.0.0.3' });
  const origin = await startOrigin(kind, ({ url }, response, { from }) => {
    response.writeHead(url.startsWith('/guarded') && from === cheap.from ? 403 : 200, {
      'Content-Type': 'text/html',
      ...(url.endsWith('/login') && { 'Set-Cookie': 'id=7; Path=/' }),
      ...(url.startsWith('/static') && {
        'Cache-Control': 'public, max-age=600',
        Vary: url.includes('agent') ? 'User-Agent' : 'Accept-Encoding',
      }),
    });
    response.end('<link rel="icon" href="data:,">');
  });
  const hops = [
    { name: 'cheap', proxyUrl: cheap.url, ...cheapHop },
    { name: 'dear', proxyUrl: dear.url },
  ];
  const daemon = await startDaemon({ block: [ONLY_LOOPBACK], chain: { hops, ...chain }, ...rules });
  return { daemon, origin, browser: await startChromium(daemon) };
}

async function ask(dashboard, { url, resourceType, referer = '', session = '' }) {
  await dashboard.getByLabel('URL', { exact: true }).fill(url);
  await dashboard.getByLabel('Referring page').fill(referer);
  await dashboard.getByLabel('Session', { exact: true }).fill(session);
  await dashboard.getByLabel('Requested as').selectOption(resourceType);
  await dashboard.getByLabel('URL', { exact: true }).press('Enter');
  await dashboard.waitForSelector('#try-form[aria-busy=false]');
  const [first] = await dashboard.locator('#try-answer li .route').allInnerTexts();
  return first ?? dashboard.innerText('#try-answer .badge');
}

/** The first route of the request that `send` causes. */
async function routeTaken({ client }, url, send) {
  const [{ id: before } = { id: 0 }] = await client.traffic(1);
  await send();
  const find = async () => (await client.traffic()).find((e) => e.id > before && e.url === url);
  await expect.poll(find).toBeDefined();
  const { servedBy, attempts } = await find();
  return servedBy ?? attempts[0].route;
}

describeWith(['chromium'], 'Try a URL', () => {
  const open = useDashboard();

  /** Gives a function that asks, then has `page` make the request, and resolves to both routes. */
  async function compareOn(daemon) {
    const dashboard = await open(daemon);
    const compare = async (page, resourceType, url, { isOpened = false, session } = {}) => {
      const referer = isOpened ? undefined : page.url();
      const said = await ask(dashboard, { url, resourceType, referer, session });
      const send = () => (isOpened ? page.goto(url) : page.evaluate(LOADERS[resourceType], url));
      return [said, await routeTaken(daemon, url, send)];
    };
    return { dashboard, compare };
  }

  test.each([
    [
      'h2',
      'https://a.site.test',
      ['https://a.site.test', 'https://b.site.test', 'https://localhost'],
    ],
    ['plain', 'http://a.site.test', ['http://a.site.test', 'http://localhost']],
  ])('assumes the fields that Chromium sends, on %s', async (kind, site, targets) => {
    const { origin, browser } = await startCrawl({}, { kind });
    const page = await browser.newPage();
    const referer = `${site}:${origin.port}/page?a=1`;
    const names = ['origin', 'referer', 'sec-fetch-dest', 'sec-fetch-mode', 'sec-fetch-site'];
    for (const [index, target] of targets.entries()) {
      await page.goto(referer);
      for (const [resourceType, load] of Object.entries(LOADERS)) {
        const path = `/${resourceType}/${index}`;
        const url = `${target}:${origin.port}${path}`;
        await page.evaluate(load, url);
        const find = () => origin.requests.find((one) => one.url === path);
        await expect.poll(find, { interval: 5 }).toBeDefined();
        const { method, headers: sent } = find();
        const { headers } = requestFor({ url, resourceType, referer, method });
        const assumed = names.map((name) => headerValue(headers, name));
        expect([url, ...assumed]).toEqual([url, ...names.map((name) => sent[name])]);
        // The formats that it lists change with its version.
        expect(headerValue(headers, 'accept').slice(0, 6)).toBe(sent.accept.slice(0, 6));
      }
      await page.waitForURL(`**/document/${index}`);
    }
  });

  test('a fetch goes direct under a rule for xhr', async () => {
    const { daemon, origin, browser } = await startCrawl({
      passthrough: [{ resourceTypes: ['xhr'] }],
    });
    const { compare } = await compareOn(daemon);
    const page = await browser.newPage();
    await page.goto(origin.url);
    expect(await compare(page, 'fetch', `${origin.url}/a`)).toEqual(['passthrough', 'passthrough']);
    expect(await compare(page, 'script', `${origin.url}/b`)).toEqual(['cheap', 'cheap']);
  });

  test('a script on plain HTTP has no type, and the answer says so', async () => {
    const cheapHop = { onlyApplies: { resourceTypes: ['script', 'image'] } };
    const { daemon, origin, browser } = await startCrawl({}, { kind: 'plain', cheapHop });
    const { dashboard, compare } = await compareOn(daemon);
    const site = `http://a.site.test:${origin.port}`;
    const page = await browser.newPage();
    await page.goto(site);
    expect(await compare(page, 'image', `${site}/a`)).toEqual(['cheap', 'cheap']);
    expect(await compare(page, 'script', `${site}/b`)).toEqual(['dear', 'dear']);
    await expectText(dashboard, '#try-answer').toContain('so it counts as other');
  });

  test('a cached URL is answered by the cache, unless that turns on an unknown field', async () => {
    const { daemon, origin, browser } = await startCrawl({ cache: { mode: 'standard' } });
    const { dashboard, compare } = await compareOn(daemon);
    const [file, byAgent] = [`${origin.url}/static/a.png`, `${origin.url}/static/agent.png`];
    const [first, second] = [await browser.newPage(), await browser.newPage()];
    await Promise.all([first.goto(origin.url), second.goto(origin.url)]);
    expect(await compare(first, 'image', file)).toEqual(['cheap', 'cheap']);
    expect(await compare(second, 'image', file)).toEqual(['cache', 'cache']);

    await compare(first, 'image', byAgent);
    await ask(dashboard, { url: byAgent, resourceType: 'image' });
    await expectText(dashboard, '#try-answer').toContain('The cache has a copy that depends on');

    const { port } = new URL(daemon.adminUrl);
    const flags = ['--resource-type', 'image', '--referer', origin.url, '--admin-port', port];
    const { stdout } = await startCli(['explain', file, ...flags]).exited;
    expect(stdout).toContain('Served   from the cache');
  });

  test("a visit's next page stays on its hop, and a new context's does not", async () => {
    const { daemon, origin, browser } = await startCrawl();
    const { dashboard, compare } = await compareOn(daemon);
    const page = await browser.newPage();
    await page.goto(`${origin.url}/guarded/login`);
    const opened = { isOpened: true };
    expect(await compare(page, 'document', `${origin.url}/2`, opened)).toEqual(['dear', 'dear']);
    await expectText(dashboard, '#try-answer').toContain('A new context would start on cheap.');
    expect(await compare(page, 'document', `${origin.url}/3`)).toEqual(['dear', 'dear']);

    const url = `${origin.url}/4`;
    const fresh = await browser.newPage();
    expect(await routeTaken(daemon, url, () => fresh.goto(url))).toBe('cheap');
  });

  test("a session's visit with no cookies tries the top once more, and then stays", async () => {
    const { daemon, origin, browser } = await startCrawl();
    const { dashboard, compare } = await compareOn(daemon);
    const { proxyUrl } = await daemon.client.openSession({ name: 'job' });
    const page = await browser.newPage({ proxy: { server: proxyUrl } });
    await page.goto(`${origin.url}/guarded/1`);
    const next = (path) =>
      compare(page, 'document', origin.url + path, { isOpened: true, session: 'job' });
    expect(await next('/guarded/2')).toEqual(['cheap', 'cheap']);
    expect(await next('/guarded/3')).toEqual(['dear', 'dear']);
    expect(await ask(dashboard, { url: origin.url, resourceType: 'document' })).toBe('cheap');
  });

  test('a replaying tape answers', async () => {
    const { daemon, origin } = await startScene();
    await daemon.client.recordTape('visit');
    await request(daemon, origin.url);
    await daemon.client.stopTape('visit');
    await daemon.client.replayTape('visit');
    expect(await ask(await open(daemon), { url: origin.url, resourceType: 'document' })).toBe(
      'tape',
    );
  });

  test('the answer follows the rules, and a bad referring page is named', async () => {
    const { daemon, origin } = await startScene();
    const page = await open(daemon);
    expect(await ask(page, { url: origin.url, resourceType: 'image' })).toBe('passthrough');
    await page.getByRole('button', { name: /^Remove the passthrough rule/ }).click();
    await expectText(page, '#rules-news').toMatch(/^Removed/);
    expect(await page.innerText('#try-answer')).toMatch(/^chain/);

    await page.getByLabel('Referring page').fill('not a url');
    await page.keyboard.press('Enter');
    await expectText(page, '#try-error').toMatch(/^referer: must be a whole URL/);
  });
});

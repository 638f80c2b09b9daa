// Where a relay leaves, what it costs, whom it covers, and what shows it.
import { describe, expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { exitsOf, requestsFor } from '../visits/harness.js';
import { BAD_GATEWAY, DATACENTER, gatewayChain, hop, RESIDENTIAL } from '../visits/network.js';
import { loginOf, SIGNED_IN, signIn, withAccounts } from '../visits/sites.js';
import { page, scripted, SHOP, text } from '../visits/web.js';
import { CURL, PLAYWRIGHT } from './clients.js';
import { TWO_PAGES } from './every-client.js';
import { admittedIn, hostOf, relayedBy, useClient, VERSIONS } from './harness.js';
import { checkingHandshakes, checkingShop, FILLER, OPEN_WEB_SOCKET, opening } from './sites.js';

const DIRECT = { proxyUrl: null };
const MINUTE_MS = 60_000;

/** A shop that checks handshakes, and has a download of this size. */
const withDownload = (bytes) => () => ({
  [SHOP]: checkingHandshakes(({ path }) =>
    path === '/download' ? text('x'.repeat(bytes)) : page(path, FILLER),
  ),
});
const DOWNLOAD = `call('/download').then((answer) => answer.length, () => 'cut')`;

describeWith([...PLAYWRIGHT.needs, ...CURL.needs], 'a relay', () => {
  const { judge, through } = useClient(PLAYWRIGHT);

  describe('never goes direct', () => {
    test.each([
      ['first', (paid) => [DIRECT, paid]],
      ['last', (paid) => [paid, DIRECT]],
    ])('when a direct hop is %s', async (_, hopsWith) => {
      const chain = ({ residential }) => ({ hops: hopsWith(hop(residential)) });
      const { requests } = await judge({ ...TWO_PAGES, chain });
      expect(exitsOf(admittedIn(requests))).toEqual([RESIDENTIAL]);
    });

    test('when the visit is on a direct hop', async () => {
      const chain = ({ residential }) => ({ hops: [DIRECT, hop(residential)] });
      const { seen } = await through({
        sites: checkingShop,
        browse: opening('/open', '/1'),
        chain,
      });
      expect(seen).toEqual(['/open', '/1']);
    });

    test('when there is no paid hop', async () => {
      const { seen, requests } = await through({ ...TWO_PAGES, chain: () => ({ hops: [DIRECT] }) });
      expect(seen).toEqual(['403', '403']);
      expect(requests).toHaveLength(2);
    });

    test('when its hop has left the chain', async () => {
      const { seen } = await through({
        sites: checkingShop,
        async browse({ open }, { daemon, newVisitor }) {
          const before = await open(`${SHOP}/1`);
          await daemon.client.setChain({ hops: [DIRECT], tunnelFallback: true });
          return [before, await (await newVisitor()).open(`${SHOP}/2`)];
        },
      });
      expect(seen).toEqual(['/1', '403']);
    });

    test('when its end proxy is down', async () => {
      const { seen } = await through({
        chain: ({ residential }) => ({ hops: [hop(residential), DIRECT] }),
        sites: checkingShop,
        async browse({ open }, { network, newVisitor }) {
          const before = await open(`${SHOP}/1`);
          network.residential.close();
          return [before, await (await newVisitor()).open(`${SHOP}/2`)];
        },
      });
      expect(seen).toEqual(['/1', expect.not.stringContaining('/2')]);
    });
  });

  test('has its bytes counted as the end proxy counts them', async () => {
    const { seen, daemon, network } = await through({
      sites: withDownload(1e6),
      browse: ({ open, run }) => open(`${SHOP}/`).then(() => run(DOWNLOAD)),
    });
    expect(seen).toBe(1e6);
    const uncounted = async () => {
      const { bytesSent, bytesReceived } = (await daemon.client.stats()).routes.residential;
      const { sent, received } = network.residential.bytes();
      return Math.abs(received - bytesSent) + Math.abs(sent - bytesReceived);
    };
    // The site's last words on the refused, intercepted connection come after we have closed it.
    await expect.poll(uncounted).toBeLessThan(100);
  });

  test('is cut by a budget, and is not opened again', async () => {
    const budget = { gb: 0.001, per: 'month' };
    const { seen, network } = await through({
      chain: ({ residential }) => ({ hops: [hop(residential, { budget }), DIRECT] }),
      sites: withDownload(60e6),
      browse: async ({ open, run }) => [
        await open(`${SHOP}/1`),
        await run(DOWNLOAD),
        await open(`${SHOP}/2`),
      ],
    });
    expect(seen).toEqual(['/1', 'cut', '403']);
    expect(network.residential.bytes().sent).toBeLessThan(30e6);
  });

  test('gives way to a block rule on its host', async () => {
    const { requests } = await through({
      sites: checkingShop,
      async browse({ open }, { daemon, newVisitor }) {
        await open(`${SHOP}/1`);
        await daemon.client.addRule('block', { hosts: [hostOf(SHOP)] });
        await (await newVisitor()).open(`${SHOP}/2`);
      },
    });
    expect(admittedIn(requests).map(({ path }) => path)).toEqual(['/1']);
    expect(requestsFor('/2', requests)).toEqual([]);
  });

  test('is not begun while a tape records or replays', async () => {
    const { seen, requests } = await through({
      sites: checkingShop,
      async browse({ open }, { daemon: { client } }) {
        await client.recordTape('shop');
        const recorded = await open(`${SHOP}/1`);
        await client.stopTape('shop');
        await client.replayTape('shop');
        return [recorded, await open(`${SHOP}/1`)];
      },
    });
    expect(seen).toEqual(['403', '403']);
    expect(admittedIn(requests)).toEqual([]);
  });

  test('lets nothing reach the site once a tape replays', async () => {
    const { requests } = await through({
      sites: checkingShop,
      async browse({ open }, { daemon: { client }, newVisitor }) {
        await open(`${SHOP}/1`);
        await client.uploadTape('empty', { log: { version: '1.2', entries: [] } });
        await client.replayTape('empty');
        await open(`${SHOP}/2`);
        await (await newVisitor()).open(`${SHOP}/3`);
      },
    });
    expect(new Set(requests.map(({ path }) => path))).toEqual(new Set(['/1']));
  });

  test('keeps a login that is bound to its address', async () => {
    const orders = checkingHandshakes((asked) => page(loginOf(asked), FILLER));
    const { requests } = await judge({
      sites: () => ({ [SHOP]: withAccounts({ '/orders': orders }) }),
      browse: async (visitor) => [await signIn(visitor), await visitor.open(`${SHOP}/orders`)],
      sees: [SIGNED_IN, SIGNED_IN],
      seesWhenOff: [SIGNED_IN, '403'],
    });
    expect(exitsOf(admittedIn(requests))).toEqual([DATACENTER]);
  });

  test("keeps an unpinned session's exit of a gateway, until the session is rotated", async () => {
    const { seen, requests } = await through({
      chain: gatewayChain,
      hasSession: true,
      sites: checkingShop,
      async browse(visitor, { network }) {
        const before = await opening('/open', '/1')(visitor);
        network.gateway.closeTunnels();
        const reconnected = await visitor.open(`${SHOP}/2`);
        await visitor.session.rotate();
        return [...before, reconnected, await visitor.open(`${SHOP}/3`)];
      },
    });
    expect(seen).toEqual(['/open', '/1', '/2', '/3']);
    const [kept, ...others] = exitsOf(requests.filter(({ path }) => path !== '/3'));
    expect(others).toEqual([]);
    expect(exitsOf(requestsFor('/3', requests))).not.toContain(kept);
  });

  test('takes a new exit when the exit of its gateway is dead', async () => {
    const { seen } = await through({
      chain: gatewayChain,
      sites: checkingShop,
      async browse({ open }, { network: { gateway }, newVisitor }) {
        const before = await open(`${SHOP}/1`);
        const dead = gateway.latestLogin();
        gateway.failWith(({ credentials }) => credentials === dead && BAD_GATEWAY);
        return [before, await (await newVisitor()).open(`${SHOP}/2`)];
      },
    });
    expect(seen).toEqual(['/1', '/2']);
  });

  test('covers neither another session nor another kind of client', async () => {
    const { seen, daemon } = await through({
      sites: checkingShop,
      async browse({ open }, { daemon, withPort, newVisitor }) {
        const relayed = await open(`${SHOP}/1`);
        const curl = (await CURL.start())({ ...daemon, trusted: daemon.caCert }, withPort);
        const { proxyUrl } = await daemon.client.openSession();
        const inSession = await newVisitor({ proxyUrl });
        await curl.open(`${SHOP}/open-curl`);
        await inSession.open(`${SHOP}/open-session`);
        return [relayed, await open(`${SHOP}/2`)];
      },
    });
    expect(seen).toEqual(['/1', '/2']);
    const read = (await daemon.client.traffic()).map(({ url }) => url.replace(/.*\//, '/'));
    expect(read).toEqual(expect.arrayContaining(['/open-curl', '/open-session']));
    expect(read).not.toContain('/2');
  });

  describe.each(VERSIONS)('over %s', (_, kind) => {
    const webSockets = () => ({
      [SHOP]: checkingHandshakes(({ isPage }) =>
        isPage ? scripted(`return ${OPEN_WEB_SOCKET}`, FILLER) : text('message'),
      ),
    });

    test("carries the page's WebSocket", async () => {
      const flow = { sites: webSockets, browse: opening('/1') };
      const { requests } = await judge({ ...flow, sees: ['message'], seesWhenOff: ['403'] }, kind);
      expect(admittedIn(requests).map(({ path }) => path)).toEqual(['/1', '/socket']);
    });

    test('takes an upload that is too large to be kept, whole and once', async () => {
      const site = ({ isPage, body }) =>
        isPage ? page('open') : text(`${body.length} bytes${FILLER}`);
      const upload = `post('/upload', new Blob([new Uint8Array(9e6)]))`;
      const { seen, requests } = await through(
        {
          sites: () => ({ [SHOP]: checkingHandshakes(site) }),
          browse: ({ open, run }) => open(`${SHOP}/open`).then(() => run(upload)),
        },
        kind,
      );
      expect(seen.trim()).toBe('9000000 bytes');
      expect(requestsFor('/upload', requests).map(({ status }) => status)).toEqual([403, 200]);
    });
  });

  test('shows in the traffic, the list of proxies, explain and the log', async () => {
    const { daemon, withPort } = await through({ ...TWO_PAGES, hasSession: { name: 'ann' } });
    const { client, logs } = daemon;
    const host = expect.stringContaining(hostOf(SHOP));

    const traffic = (await client.traffic()).filter(({ url }) => url.includes(hostOf(SHOP)));
    const refused = traffic.find(({ url }) => url.endsWith('/1'));
    expect(refused.attempts).toMatchObject([
      { route: 'datacenter', status: 403, outcome: 'backoff' },
      { route: 'residential', status: 403, outcome: 'tunnel-fallback' },
    ]);
    expect(traffic[0]).toMatchObject({
      start: 'tunnel-fallback',
      session: 'ann',
      attempts: [{ route: 'residential' }],
    });

    const [relayed, ...others] = await relayedBy(daemon);
    expect(others).toEqual([]);
    expect(relayed).toMatchObject({ host, session: 'ann', route: 'residential' });
    expect(relayed.sign).toContain('403');
    const lastsMs = Date.parse(relayed.until) - Date.parse(relayed.since);
    expect(lastsMs).toBeGreaterThanOrEqual(10 * MINUTE_MS);
    expect(lastsMs).toBeLessThan(11 * MINUTE_MS);

    const url = withPort(`${SHOP}/3`);
    expect(await client.explain({ url, session: 'ann' })).toMatchObject({
      start: 'tunnel-fallback',
      relayed: { host, sign: relayed.sign },
    });
    expect(await client.explain({ url })).not.toHaveProperty('relayed');
    expect(logs.filter((line) => line.level === 30 && line.host)).toMatchObject([{ host }]);
  });
});

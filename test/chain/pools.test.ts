import { describe, expect, test } from 'vitest';
import { HealthTracker } from '../../src/chain/pool/health.js';
import { Selector } from '../../src/chain/pool/selection.js';
import { compileHop } from '../../src/rules/compile.js';
import { membersOf } from '../../src/rules/members.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { byAddress, startOrigin, startRawOrigin } from '../support/origins.js';
import { freePort } from '../support/programs.js';

const members = (count: number) =>
  Promise.all(
    Array.from({ length: count }, (_, n) => startEndProxy('http', { from: `127.0.0.${n + 2}` })),
  );
const deadUrls = (count: number) =>
  Promise.all(Array.from({ length: count }, async () => `http://127.0.0.1:${await freePort()}`));
const urlsOf = (proxies) => proxies.map(({ url }) => url);
const poolOf = (proxyUrl, more = {}, chain = {}) => ({
  chain: { hops: [{ proxyUrl, ...more }], ...chain },
});
const inSession = (name: string) => ({ headers: { 'Shunpike-Session': name } });

async function exits(daemon, origin, requests) {
  const seen = [];
  for (const options of requests)
    seen.push((await request(daemon, origin.url, options)).text.slice(-1));
  return seen.join('');
}

describe('a pool', () => {
  test('takes turns with round-robin, and uses every member with random', async () => {
    const [origin, urls] = [await startOrigin('plain'), urlsOf(await members(3))];
    const inTurn = await startDaemon(poolOf(urls, { select: 'round-robin' }));
    expect(await exits(inTurn, origin, Array(6).fill({}))).toBe('234234');
    const atRandom = await startDaemon(poolOf(urls, { select: 'random' }));
    expect(new Set(await exits(atRandom, origin, Array(60).fill({}))).size).toBe(3);
  });

  test('tries further members as backoffs, up to tries and to maxBackoffs', async () => {
    const origin = await startOrigin('tls', (_, response) => response.writeHead(403).end());
    const urls = urlsOf(await members(4));
    for (const [chain, tried] of [
      [{}, 3],
      [{ maxBackoffs: 1 }, 2],
    ]) {
      const daemon = await startDaemon(poolOf(urls, { tries: 3 }, chain));
      await request(daemon, origin.url);
      expect(new Set(origin.requests.splice(0).map(({ from }) => from)).size).toBe(tried);
      expect((await daemon.client.stats()).backoffs).toBe(tried - 1);
    }
  });

  test('replaces a member that cannot be reached, with no backoff, and rests it', async () => {
    const origin = await startOrigin();
    const urls = [...(await deadUrls(3)), ...urlsOf(await members(1))];
    const rules = poolOf(urls, { select: 'round-robin' }, { maxBackoffs: 0 });
    const daemon = await startDaemon(rules);
    expect(await exits(daemon, origin, [{ method: 'POST', body: 'order' }, {}, {}])).toBe('222');
    const attempts = (await daemon.client.traffic()).map((entry) => entry.attempts.length);
    expect([attempts, (await daemon.client.stats()).backoffs]).toEqual([[1, 1, 4], 0]);

    await daemon.client.setChain({ hops: [{ name: 'renamed', proxyUrl: urls }] });
    const { proxies } = await daemon.client.proxies();
    expect(proxies.map(({ state }) => state)).toEqual(['resting', 'resting', 'resting', 'healthy']);
  });

  test('replaces at most three members for one request', async () => {
    const daemon = await startDaemon(poolOf(await deadUrls(6)));
    expect((await request(daemon, 'https://a.site.test/')).status).toBe(502);
    expect((await daemon.client.traffic())[0].attempts).toHaveLength(4);
  });

  test('rests a silent member once another has reached the site', async () => {
    const [origin, silent] = [await startOrigin(), await startRawOrigin(() => {})];
    const urls = [`127.0.0.1:${silent.port}`, ...urlsOf(await members(1))];
    const daemon = await startDaemon(poolOf(urls, { select: 'round-robin' }), {
      connectTimeout: 1,
    });
    expect([await exits(daemon, origin, [{}, {}, {}]), silent.connections]).toEqual(['222', 1]);
  });

  test('gives a member that comes back its traffic again', async () => {
    const [origin, port] = [await startOrigin('plain'), await freePort()];
    const urls = [`127.0.0.1:${port}`, ...urlsOf(await members(1))];
    const daemon = await startDaemon(poolOf(urls, { select: 'round-robin' }));
    expect(await exits(daemon, origin, [{}])).toBe('2');
    await startEndProxy('http', { port, from: '127.0.0.9' });
    await expect.poll(() => exits(daemon, origin, [{}]), { interval: 250 }).toBe('9');
  });

  test('rests a member for a growing while', async () => {
    let now = 0;
    const health = new HealthTracker(() => now);
    const [member] = await membersOf({ name: 'a', proxyUrl: 'a.test:1' });
    const rests = Array.from({ length: 8 }, () => {
      const failedAt = now;
      health.noteUnreachable(member, 'down');
      health.noteUnreachable(member, 'down for a request that was already under way');
      while (health.isResting(member)) now += 1000;
      return (now - failedAt) / 1000;
    });
    expect(rests).toEqual([5, 10, 20, 40, 80, 160, 300, 300]);
  });
});

describe('a session', () => {
  const names = Array.from({ length: 24 }, (_, n) => `session-${n}`);

  test('keeps one member on every daemon, by header or by username', async () => {
    const [origin, urls] = [await startOrigin(), urlsOf(await members(3))];
    const byHeader = await exits(await startDaemon(poolOf(urls)), origin, names.map(inSession));
    const reversed = await startDaemon(poolOf(urls.toReversed()));
    expect(
      await exits(
        reversed,
        origin,
        names.map((name) => ({ user: `${name}:x` })),
      ),
    ).toBe(byHeader);
    const guarded = await startDaemon(poolOf(urls), { auth: 'me:secret' });
    expect(
      await exits(
        guarded,
        origin,
        names.map((name) => ({ user: `me+${name}:secret` })),
      ),
    ).toBe(byHeader);
    expect(new Set(byHeader).size).toBeGreaterThan(1);
  });

  test('has its own connection, and its own 8 digits for {session}', async () => {
    const [origin, [gateway]] = [await startOrigin('h2', byAddress({})), await members(1)];
    const daemon = await startDaemon(poolOf(gateway.url.replace('//', '//me-{session}:pw@')));
    await exits(daemon, origin, [inSession('a'), inSession('b'), inSession('a'), {}, {}]);
    const logins = gateway.asked.map(({ credentials }) => credentials);
    expect(logins).toEqual(Array(3).fill(expect.stringMatching(/^me-\d{8}:pw$/)));
    expect(new Set(logins).size).toBe(3);
  });

  test('moves only if its own member is removed, and load is spread evenly', async () => {
    const urls = Array.from({ length: 20 }, (_, n) => `http://u:p@10.0.0.${n}:8000`);
    const placed = async (proxyUrl) => {
      const hop = { name: 'pool', proxyUrl };
      const selector = new Selector(compileHop(hop, await membersOf(hop)));
      return Array.from({ length: 10_000 }, (_, n) => selector.pick(`s${n}`, () => true).host);
    };
    const [before, after] = [await placed(urls), await placed(urls.slice(1))];
    expect(new Set(before.filter((host, n) => host !== after[n]))).toEqual(new Set(['10.0.0.0']));
    for (const host of new Set(before)) {
      expect(Math.abs(before.filter((other) => other === host).length - 500)).toBeLessThan(100);
    }
    expect(await placed(urls.map((url) => url.replace(':p@', ':rotated@')))).toEqual(before);
  });
});

test('a check tries each end proxy, and says how it went', async () => {
  const origin = await startOrigin('tls', byAddress({ '127.0.0.3': 403 }));
  const urls = [...urlsOf(await members(2)), ...(await deadUrls(1))];
  const daemon = await startDaemon(poolOf(urls.map((url) => url.replace('//', '//u:secret@'))));
  const { json, text } = await daemon.api('POST', '/api/proxies/check', { url: origin.url });
  expect(json.results).toMatchObject([
    { ok: true, status: 200, latencyMs: expect.any(Number) },
    { ok: false, status: 403 },
    { ok: false, error: expect.stringContaining('ECONNREFUSED') },
  ]);
  expect(text).not.toContain('secret');
});

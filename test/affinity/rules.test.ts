// The rules under "Visits" in docs/blocking.md, one by one.
import { describe, expect, test } from 'vitest';
import { VisitorMemory } from '../../src/chain/visit/memory.js';
import { Visitor } from '../../src/chain/visit/visitor.js';
import { letMinutesPass } from '../support/time.js';
import {
  CHALLENGE,
  DC,
  DEAD,
  DOWN,
  FORBIDDEN,
  from,
  GATEWAY,
  giving,
  OK,
  OPENED,
  RES,
  startChain,
} from './support.js';

const SHOP = 'https://www.shop.test/';
const OTHER = 'https://other.test/';
const USUAL = { staticDirect: true, hops: [DC, RES] };
const NO_DATACENTERS = { answers: { dc: FORBIDDEN } };
const WITH_COOKIE = { ...OPENED, Cookie: 'sid=1' };
const newConnection = () => ({ connection: { destroyed: false } });

describe('cause', () => {
  test.each([
    ['Referer', from(SHOP, 'document'), OK],
    ['Location', OPENED, [302, ['Location', `${OTHER}?code=1`]]],
    ['being the latest page', { ...OPENED, 'Sec-Fetch-Site': 'cross-site' }, OK],
  ])("a page that a site led to by %s takes that site's exit", async (_, headers, answer) => {
    const { ask } = await startChain({ hops: [GATEWAY] });
    const { address } = await ask(SHOP, OPENED, { answers: [answer] });
    expect(await ask(`${OTHER}?code=1`, headers)).toMatchObject({ address, start: 'cause' });
  });

  test('a redirect leads nowhere after 30 s', async () => {
    const { ask } = await startChain({ hops: [GATEWAY] });
    await ask(SHOP, OPENED, { answers: [[302, ['Location', OTHER]]] });
    letMinutesPass(0.5);
    expect((await ask(OTHER, OPENED)).start).toBe('new-visit');
  });

  test.each([
    [OK, 'res'],
    [giving('a=1'), 'dc'],
  ])('a frame of a site that answered its own page with %j calls from %s', async (answer, hop) => {
    const { ask } = await startChain(USUAL);
    await ask(OTHER, OPENED, { answers: [answer] });
    await ask(SHOP, OPENED, NO_DATACENTERS);
    const hops = [await ask(OTHER, from(SHOP, 'iframe')), await ask(OTHER, from(OTHER))];
    expect(hops.flatMap((one) => one.hops)).toEqual([hop, hop]);
  });

  test("a guess tries earlier hops, and then takes the page's exit", async () => {
    const { ask } = await startChain({ hops: [DC, GATEWAY] });
    const { address } = await ask(SHOP, OPENED, NO_DATACENTERS);
    const unnamed = { 'Sec-Fetch-Dest': 'empty', 'Sec-Fetch-Site': 'cross-site' };
    expect(await ask(OTHER, unnamed, NO_DATACENTERS)).toMatchObject({
      hops: ['dc', 'gate'],
      address,
      start: 'guess',
    });
  });
});

describe('hold', () => {
  /** A visit with the cookie `sid`, which one refusal has moved to the dear hop. */
  async function movedVisit() {
    const chain = await startChain(USUAL);
    await chain.ask(SHOP, OPENED, { answers: [giving('sid=1')] });
    await chain.ask(SHOP, WITH_COOKIE, NO_DATACENTERS);
    return chain;
  }

  test.each([
    ['held', 'Authorization', { Authorization: 'a' }, {}],
    ['held', 'a cookie for a POST', {}, { method: 'POST', answers: [giving('sid=2')] }],
    ['held', 'a new cookie', {}, { answers: [giving('new=1')] }],
    ['recheck', 'a POST', {}, { method: 'POST' }],
    ['recheck', 'a renewed cookie', {}, { answers: [giving('sid=2')] }],
    ['recheck', "a script's cookie, renewed", { Cookie: 'js=1' }, { answers: [giving('js=2')] }],
    ['recheck', 'a deleted cookie', {}, { answers: [giving('old=; Max-Age=0')] }],
    [
      'recheck',
      'an expired one',
      {},
      { answers: [giving('old=x; expires=Thu, 01-Jan-1970 00:00:01 GMT')] },
    ],
  ])('the page ten minutes on starts as %s after %s', async (start, _, headers, options) => {
    const { ask } = await movedVisit();
    await ask(SHOP, { ...from(SHOP), ...headers }, options);
    letMinutesPass(10);
    expect((await ask(SHOP, WITH_COOKIE)).start).toBe(start);
  });

  test.each([
    ['empty', 'recheck'],
    ['iframe', 'held'],
  ])("another site's cookie for a POST by %s leads to %s", async (destination, start) => {
    const { ask } = await movedVisit();
    const headers = from(SHOP, destination);
    await ask(OTHER, headers, { method: 'POST', answers: [giving('id=1')] });
    letMinutesPass(10);
    expect((await ask(SHOP, WITH_COOKIE)).start).toBe(start);
  });

  test('no visit tries the top on a POST, a redirect or a reload', async () => {
    const { ask } = await movedVisit();
    letMinutesPass(10);
    const pages = [
      await ask(SHOP, WITH_COOKIE, { method: 'POST', answers: [[303, ['Location', '/next']]] }),
      await ask(`${SHOP}next`, WITH_COOKIE),
      await ask(SHOP, { ...WITH_COOKIE, 'Cache-Control': 'max-age=0' }),
      await ask(SHOP, WITH_COOKIE),
    ];
    expect(pages.flatMap(({ hops }) => hops)).toEqual(['res', 'res', 'res', 'dc']);
  });

  test('a login during a try at the top keeps the visit where it signed in', async () => {
    const { ask } = await movedVisit();
    letMinutesPass(10);
    let release;
    const slow = ask(SHOP, WITH_COOKIE, { answers: [new Promise((done) => (release = done))] });
    await ask(SHOP, from(SHOP), { method: 'POST', answers: [giving('sid=2')] });
    release(OK);
    expect([(await slow).hops, (await ask(SHOP, from(SHOP))).hops]).toEqual([['dc'], ['res']]);
  });

  test.each([
    ['the same host', 'sid=1', SHOP, {}, 'dc'],
    ['a sister host', 'sid=1', 'https://help.shop.test/', newConnection(), 'res'],
    ['plain HTTP', 'sid=1; Secure', 'http://www.shop.test/', newConnection(), 'res'],
    ["outside the cookie's path", 'sid=1; Path=/app', SHOP, {}, 'res'],
    ['there, on a new connection', 'sid=1; Path=/app', SHOP, newConnection(), 'dc'],
  ])('a page with no cookie on %s', async (_, cookie, url, options, hop) => {
    const { ask } = await startChain(USUAL);
    await ask(SHOP, OPENED, { answers: [FORBIDDEN, giving(cookie)] });
    expect((await ask(url, OPENED, options)).hops).toEqual([hop]);
  });

  test.each([
    ['before its first use', async () => ({})],
    [
      'on a new connection',
      async (ask) => {
        await ask(SHOP, { ...from(SHOP), Authorization: 'a' });
        return newConnection();
      },
    ],
  ])('a token outlasts a page that goes to the top %s', async (_, prepare) => {
    const { ask } = await startChain(USUAL);
    await ask(SHOP, OPENED);
    await ask(SHOP, from(SHOP), { method: 'POST', ...NO_DATACENTERS });
    const later = [
      await ask(SHOP, OPENED, await prepare(ask)),
      await ask(SHOP, { ...from(SHOP), Authorization: 'a' }),
      await ask(SHOP, OPENED),
    ];
    expect(later.flatMap(({ hops }) => hops)).toEqual(['dc', 'res', 'res']);
  });

  test('a held visit outlasts a pause, but not a night', async () => {
    const { ask } = await startChain(USUAL);
    await ask(SHOP, OPENED, { answers: [FORBIDDEN, giving('sid=1')] });
    letMinutesPass(11 * 60);
    expect((await ask(SHOP, WITH_COOKIE)).hops).toEqual(['res']);
    letMinutesPass(12 * 60);
    expect((await ask(SHOP, WITH_COOKIE)).hops).toEqual(['dc']);
  });

  test("a login on a sister host holds for the first host's connection too", async () => {
    const { ask } = await startChain(USUAL);
    const login = { answers: [FORBIDDEN, giving('sid=1; Domain=shop.test')], ...newConnection() };
    await ask(SHOP, OPENED);
    await ask('https://id.shop.test/login', OPENED, login);
    expect((await ask(SHOP, WITH_COOKIE)).hops).toEqual(['res']);
  });

  test("a session's HTTP client is held by Authorization", async () => {
    const { ask } = await startChain(USUAL);
    await ask(SHOP, { Authorization: 'a' }, { session: 'a', ...NO_DATACENTERS });
    letMinutesPass(10);
    expect((await ask(SHOP, { Authorization: 'a' }, { session: 'a' })).hops).toEqual(['res']);
  });

  test('a refused visit with no cookies takes a new exit for its next page', async () => {
    const { ask } = await startChain({ hops: [GATEWAY] });
    await ask(SHOP, OPENED);
    const banned = await ask(`${SHOP}1`, OPENED, { answers: [FORBIDDEN] });
    expect((await ask(`${SHOP}2`, OPENED)).address).not.toBe(banned.address);
  });
});

describe('evidence', () => {
  test.each([
    [[FORBIDDEN, [429]], 'dc', ['delivered', 'discarded']],
    [[FORBIDDEN, DEAD, DEAD], 'dc', ['delivered', 'replaced', 'failed']],
    [[CHALLENGE, CHALLENGE], 'dc', ['delivered', 'discarded']],
    [[FORBIDDEN, CHALLENGE], 'res', ['backoff', 'delivered']],
    [[FORBIDDEN, [404]], 'res', ['backoff', 'delivered']],
    [[DOWN, OK], 'dc', ['retried', 'delivered']],
    [[DOWN, DOWN, DOWN], 'dc', ['retried', 'delivered', 'discarded']],
    [[DOWN, DOWN, OK], 'res', ['retried', 'backoff', 'delivered']],
  ])('after the answers %j, the answer and the visit are from %s', async (answers, hop, ends) => {
    const { ask } = await startChain(USUAL);
    await ask(SHOP, OPENED);
    const { address, attempts } = await ask(SHOP, from(SHOP), { answers });
    expect([address, attempts.map(({ outcome }) => outcome)]).toEqual([`@${hop}.test`, ends]);
    expect((await ask(SHOP, from(SHOP))).hops).toEqual([hop]);
  });

  test.each([
    [{ hops: [DC, RES], maxBackoffs: 1 }, 'GET', ['dc', 'res']],
    [{ hops: [DC, RES], maxBackoffs: 2 }, 'GET', ['dc', 'dc', 'res']],
    [{ hops: [{ ...DC, tries: 2 }, RES], maxBackoffs: 2 }, 'GET', ['dc', 'dc', 'res']],
    [{ hops: [DC, RES, GATEWAY], maxBackoffs: 2 }, 'GET', ['dc', 'dc', 'res']],
    [{ hops: [DC] }, 'GET', ['dc']],
    [{ hops: [DC, RES] }, 'POST', ['dc']],
  ])('under %j, a %s that meets 503 everywhere tries %j', async (chain, method, hops) => {
    const { ask } = await startChain(chain);
    await ask(SHOP, OPENED);
    const answers = { dc: DOWN, res: DOWN };
    expect((await ask(SHOP, from(SHOP), { method, answers })).hops).toEqual(hops);
  });

  test.each([
    ['POST', [302, ['Location', '/users/sign_in?next=/a']], 403],
    ['POST', [401], 403],
    ['POST', [302, ['Location', '/a/?from=login']], 302],
    ['GET', [302, ['Location', '/login']], 302],
  ])(
    "after a cookie for a %s, its own 403 and another exit's %j give %i",
    async (method, later, status) => {
      const { ask } = await startChain(USUAL);
      await ask(SHOP, OPENED, { method, answers: [giving('sid=1')] });
      expect((await ask(`${SHOP}a`, WITH_COOKIE, { answers: [FORBIDDEN, later] })).status).toBe(
        status,
      );
    },
  );

  const SCRIPTED = { ...from(`${SHOP}a`, 'document'), 'User-Agent': 'Mozilla/5.0' };
  test.each([
    ['with a token in its query', async () => `${SHOP}a?token=1`],
    ['by way of another page', (ask) => ask(`${SHOP}check`, SCRIPTED).then(() => `${SHOP}a`)],
    [
      'by a form and a redirect',
      async (ask) => {
        await ask(`${SHOP}check`, SCRIPTED, {
          method: 'POST',
          answers: [[303, ['Location', '/a']]],
        });
        return `${SHOP}a`;
      },
    ],
  ])("a challenge that leads back to its page %s gets the last hop's answer", async (_, round) => {
    const { ask } = await startChain(USUAL);
    const answers = [FORBIDDEN, FORBIDDEN];
    await ask(SHOP, WITH_COOKIE);
    await ask(`${SHOP}a`, WITH_COOKIE, { answers });
    expect((await ask(await round(ask), SCRIPTED, { answers })).address).toBe('@res.test');
  });

  test.each([
    ['opened', OPENED, 'GET'],
    [
      'sent as a form',
      { ...SCRIPTED, 'Sec-Fetch-User': '?1', 'Cache-Control': 'max-age=0' },
      'POST',
    ],
  ])('a forbidden page that is %s twice is no challenge', async (_, headers, method) => {
    const { ask } = await startChain(USUAL);
    const options = { method, answers: [FORBIDDEN, FORBIDDEN] };
    await ask(SHOP, OPENED);
    await ask(`${SHOP}a`, headers, options);
    expect((await ask(`${SHOP}a`, headers, options)).address).toBe('@dc.test');
  });

  test("another hop's bare refusal moves no visit, even if its own exit gave no answer", async () => {
    const { ask } = await startChain(USUAL);
    await ask(SHOP, OPENED);
    expect((await ask(SHOP, from(SHOP), { answers: { dc: DEAD, res: DOWN } })).status).toBe(503);
    expect((await ask(SHOP, from(SHOP))).hops).toEqual(['dc']);
  });

  test('a challenge that redirects, and never accepts the exit, ends at its second round', async () => {
    const { ask } = await startChain(USUAL);
    const answers = Array(2).fill([302, ['Location', '/captcha']]);
    const byScript = { ...from(`${SHOP}captcha`, 'document'), 'User-Agent': 'Mozilla/5.0' };
    await ask(SHOP, WITH_COOKIE);
    expect((await ask(SHOP, WITH_COOKIE, { answers })).address).toBe('@dc.test');
    await ask(`${SHOP}captcha`, WITH_COOKIE);
    expect((await ask(`${SHOP}a.js`, from(SHOP, 'script'))).start).toBe('refused-page');
    expect((await ask(SHOP, byScript, { answers })).address).toBe('@res.test');
  });
});

describe('going ahead', () => {
  const own = { name: 'own', proxyUrl: null, onlyApplies: { resourceTypes: 'script' } };
  test.each([
    [USUAL, OK, 'direct', 'ahead-of-visit'],
    [USUAL, CHALLENGE, 'res', 'refused-page'],
    [{ hops: [own, RES] }, CHALLENGE, 'own', 'ahead-of-visit'],
  ])('under %j, after a page of %j, a script takes %s', async (chain, res, hop, start) => {
    const { ask } = await startChain(chain);
    await ask(SHOP, OPENED, { answers: { dc: FORBIDDEN, res } });
    expect(await ask(`${SHOP}a.js`, from(SHOP, 'script'))).toMatchObject({ hops: [hop], start });
  });

  test.each([
    ['/search', 'dc'],
    ['/elsewhere', 'res'],
  ])('with the cheap hop kept off %s, the search page calls from %s', async (regex, hop) => {
    const onlyApplies = { regex: '.', except: { regex } };
    const { ask } = await startChain({ hops: [{ ...DC, onlyApplies }, RES] });
    await ask(`${SHOP}search`, OPENED, NO_DATACENTERS);
    expect((await ask(`${SHOP}api`, from(SHOP))).hops).toEqual([hop]);
  });
});

describe('a dead exit', () => {
  test('is replaced for the site that asked, and by one exit for a whole burst', async () => {
    const { ask } = await startChain({ hops: [GATEWAY] });
    const session = 'a';
    const { address: first } = await ask(OTHER, {}, { session });
    const burst = await Promise.all([1, 2].map(() => ask(SHOP, {}, { session, answers: [DEAD] })));
    const { address } = await ask(SHOP, {}, { session });
    expect(address).not.toBe(first);
    expect(burst.map((one) => one.addresses)).toEqual(Array(2).fill([first, address]));
    expect((await ask(OTHER, {}, { session })).address).toBe(first);
  });

  test('is replaced once, and kept if its replacement is dead too', async () => {
    const { ask } = await startChain({ hops: [GATEWAY] });
    const answers = { gate: DEAD };
    const [one, other] = [await ask(SHOP, {}, { answers }), await ask(SHOP, {}, { answers })];
    expect([one.status, one.addresses.length]).toEqual([502, 2]);
    expect(other.addresses[0]).toBe(one.addresses[0]);
    expect(other.addresses[1]).not.toBe(one.addresses[1]);
  });

  test('is replaced on a gateway even if an earlier hop could not connect', async () => {
    const { ask } = await startChain({ hops: [DC, GATEWAY] });
    expect((await ask(SHOP, {}, { answers: [DEAD, DEAD, DEAD] })).status).toBe(200);
  });

  test('stays under rotate: never', async () => {
    const { ask } = await startChain({ hops: [{ ...GATEWAY, rotate: 'never' }] });
    expect((await ask(SHOP, {}, { answers: [DEAD] })).status).toBe(502);
  });
});

test.each([
  ['a new password', [DC, { ...RES, proxyUrl: 'http://me:new@res.test:1' }], 'res'],
  ['a new name', [DC, { name: 'dear', proxyUrl: 'http://me:old@res.test:1' }], 'dear'],
  ['another end proxy under its name', [DC, { ...GATEWAY, name: 'res' }], 'dc'],
])("after its hop gets %s, a visit's next call takes %j", async (_, hops, hop) => {
  const before = [DC, { ...RES, proxyUrl: 'http://me:old@res.test:1' }];
  const { ask, setChain } = await startChain({ hops: before });
  await ask(SHOP, OPENED, NO_DATACENTERS);
  await setChain({ hops });
  expect((await ask(SHOP, from(SHOP))).hops).toEqual([hop]);
});

test('at most 100,000 visits are kept, and the oldest go first', () => {
  const memory = new VisitorMemory();
  const visitorOf = (key) => new Visitor(memory, { key });
  for (let n = 0; n <= 100_000; n++)
    visitorOf(`s${n}`).applyVisit({ site: 'a.test', hop: 'a' }, Date.now());
  const isKept = (session) => visitorOf(session).visitTo('a.test') !== undefined;
  expect([memory.visits.size, isKept('s0'), isKept('s1')]).toEqual([100_000, false, true]);
});

// Whatever visits, signs and learning have gathered, each request stays within the rules.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

const TYPES = ['document', 'image', 'fetch'];
const EXITS = ['127.0.0.1', '127.0.0.2', '127.0.0.3', '127.0.0.4'];
const ANSWERS = {
  page: [200, {}],
  cookie: [200, { 'Set-Cookie': 'a=1' }],
  forbidden: [403, { 'Set-Cookie': 'a=1' }],
  limited: [429, { 'Retry-After': '60' }],
  down: [503, {}],
  challenge: [202, { 'x-amzn-waf-action': 'challenge' }],
  sorry: [302, { Location: '/sorry/' }],
  denied: [200, { 'Content-Type': 'text/html' }],
};

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const chains = fc.record({
  hops: fc.array(
    fc.record({
      members: fc.oneof(fc.constant([]), fc.subarray([1, 2, 3], { minLength: 1 })),
      types: maybe(fc.subarray(TYPES, { minLength: 1 })),
      isSpent: fc.constantFrom(false, false, false, true),
      anonymous: fc.boolean(),
      tries: fc.integer({ min: 1, max: 2 }),
      rotate: fc.constantFrom(undefined, 'connection', 'block', 'request', 'never'),
    }),
    { minLength: 2, maxLength: 4 },
  ),
  maxBackoffs: maybe(fc.nat(3)),
  learn: fc.boolean(),
});
const requests = fc.record({
  type: fc.constantFrom(...TYPES),
  method: fc.constantFrom('GET', 'GET', 'POST'),
  hasCookie: fc.boolean(),
  session: fc.constantFrom('', 'a'),
  answers: fc.array(fc.constantFrom(...Object.keys(ANSWERS)), { minLength: 4, maxLength: 4 }),
});

test('no visit, sign or lesson adds a hop, passes a limit, goes direct or repeats an action', async () => {
  let answers;
  const origin = await startOrigin('plain', (_, response, noted) => {
    noted.answer = answers[EXITS.indexOf(noted.from)];
    response.writeHead(...ANSWERS[noted.answer]).end(noted.answer);
  });
  const proxies = await Promise.all(EXITS.map((from) => startEndProxy('socks5', { from })));
  // One daemon for all runs, so that each chain also meets what earlier ones left behind.
  const daemon = await startDaemon();
  const toHop = ({ members, types, isSpent, anonymous, tries, rotate }, index) => ({
    name: `hop ${index}`,
    proxyUrl: members.length > 0 ? members.map((n) => proxies[n].url) : null,
    onlyApplies: types && { resourceTypes: types },
    budget: isSpent ? { gb: 0, per: 'day' } : undefined,
    anonymous: anonymous && members.length === 0,
    tries,
    rotate,
  });

  const check = async ({ hops, maxBackoffs }, { type, method, hasCookie, session, ...asked }) => {
    answers = asked.answers;
    const headers = {
      'Resource-Type': type,
      'Shunpike-Session': session,
      ...(hasCookie && { Cookie: 'a=1' }),
    };
    const { text } = await request(daemon, origin.url, { method, headers });
    const seen = origin.requests.splice(0);
    const [{ attempts }] = await daemon.client.traffic(1);
    const delivered = attempts.findIndex(({ outcome }) => outcome === 'delivered');
    const retries = attempts.filter(({ outcome }) => outcome === 'retried');
    const positions = attempts.map(({ route }) => Number(route.slice(4)));
    const applies = ({ members, types, isSpent, anonymous }) =>
      !isSpent &&
      (types?.includes(type) ?? true) &&
      !(anonymous && members.length === 0 && method === 'POST');

    expect([seen.length, seen.length > 0]).toEqual([attempts.length, hops.some(applies)]);
    expect(seen.length).toBeLessThanOrEqual(1 + (maxBackoffs ?? Infinity));
    expect(positions).toEqual(positions.toSorted());
    expect(retries.length).toBeLessThanOrEqual(1);
    for (const [index, { from, headers, answer }] of seen.entries()) {
      const hop = hops[positions[index]];
      expect(applies(hop)).toBe(true);
      expect(hop.members.length > 0 ? hop.members : [0]).toContain(EXITS.indexOf(from));
      const onHop = attempts.filter(({ route }) => route === attempts[index].route);
      expect(onHop.filter((one) => !retries.includes(one)).length).toBeLessThanOrEqual(hop.tries);
      expect('cookie' in headers).toBe(hasCookie && !(hop.anonymous && from === EXITS[0]));
      if (index < seen.length - 1 && method === 'POST')
        expect(['forbidden', 'limited']).toContain(answer);
      // An earlier answer is delivered only if no later one got through.
      if (index > delivered) expect(['page', 'cookie']).not.toContain(answer);
    }
    if (seen.length > 0) expect(text).toBe(seen[delivered].answer);
  };

  const holds = async (chain, sequence) => {
    const backoffOn = ['known', { body: 'denied' }];
    await daemon.client.setChain({ ...chain, hops: chain.hops.map(toHop), backoffOn });
    for (const one of sequence) await check(chain, one);
  };
  const sequences = fc.array(requests, { minLength: 6, maxLength: 10 });
  await fc.assert(fc.asyncProperty(chains, sequences, holds), { seed: 6010, numRuns: 80 });
});

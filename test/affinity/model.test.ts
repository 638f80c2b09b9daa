// Random browsing, against a model that knows only what a user could see.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { letMinutesPass } from '../support/time.js';
import {
  CHALLENGE,
  DEAD,
  DOWN,
  FORBIDDEN,
  from,
  giving,
  OK,
  OPENED,
  startChain,
} from './support.js';

const SITES = ['https://a.test/', 'https://b.test/'];
const TRACKER = 'https://tracker.test/';
const PROXIES = [
  (password) => `http://me:${password}@dc.test:1`,
  (password) => [1, 2, 3].map((n) => `http://me:${password}@pool-${n}.test:1`),
  (password) => [1, 2].map((n) => `http://me:${password}@pool-${n}.test:1`),
  (password) => `http://me-{session}:${password}@gate.test:1`,
];

const chains = fc
  .record({
    kinds: fc.constantFrom([0, 3], [0, 1, 3], [0, 2, 3], [1, 3], [3, 0], [3]),
    password: fc.constantFrom('old', 'new'),
    tries: fc.constantFrom(1, 1, 2),
    hasExcept: fc.boolean(),
    staticDirect: fc.boolean(),
    learn: fc.boolean(),
    maxBackoffs: fc.constantFrom(undefined, undefined, 0, 1, 1, 2),
  })
  .map(({ kinds, password, tries, hasExcept, ...settings }) => ({
    ...settings,
    hops: kinds.map((kind, index) => ({
      proxyUrl: PROXIES[kind](password),
      tries,
      onlyApplies:
        hasExcept && index === 0 ? { regex: '.', except: { hosts: ['else.test'] } } : undefined,
    })),
  }));
const requests = fc.record({
  kind: fc.constantFrom(
    'page',
    'page',
    'link',
    'call',
    'login',
    'token',
    'image',
    'tracker',
    '503',
  ),
  site: fc.constantFrom(...SITES),
  answers: fc.array(fc.constantFrom(OK, OK, FORBIDDEN, FORBIDDEN, DOWN, CHALLENGE, DEAD), {
    maxLength: 4,
  }),
});
const steps = fc.oneof(
  { arbitrary: requests, weight: 16 },
  { arbitrary: fc.record({ minutes: fc.constantFrom(1, 11, 11, 31) }), weight: 3 },
  { arbitrary: fc.record({ command: fc.constantFrom('rotate', 'pin', 'unpin') }), weight: 1 },
  { arbitrary: fc.record({ chain: chains }), weight: 1 },
);

/** The URL, fields and options of a request. Every page has a cookie, so the context stays one. */
function requestOf({ kind, site, answers }, firstHop) {
  const cookie = { Cookie: 'sid=1' };
  const otherSite = SITES.find((one) => one !== site);
  return {
    page: [site, { ...OPENED, ...cookie }, { answers }],
    link: [site, { ...from(otherSite, 'document'), ...cookie }, { answers }],
    call: [`${site}api`, { ...from(site), ...cookie }, { answers }],
    login: [
      `${site}login`,
      { ...from(site), ...cookie },
      { method: 'POST', answers: [...answers.filter((one) => one !== OK), giving('sid=2')] },
    ],
    token: [`${site}api`, { ...from(site), ...cookie, Authorization: 'a' }, { answers }],
    image: [`${site}a.png`, { ...from(site, 'image'), ...cookie }, { answers }],
    tracker: [TRACKER, from(site), { answers }],
    503: [`${site}api`, { ...from(site), ...cookie }, { answers: { [firstHop]: DOWN } }],
  }[kind];
}

test('pins, holds, the rules and maxBackoffs hold through any browsing', async () => {
  const checked = { pinned: 0, held: 0, lasting: 0 };

  const holds = async (first, session, sequence) => {
    const { ask, setChain, sessions, hops } = await startChain(first);
    let chain = first;
    let pin = { isOn: false };
    /** For each site that has had a page, the hop on which it is signed in, if any. */
    const visits = new Map();

    const check = async (step) => {
      const names = hops().flatMap(({ name, anonymous }) => (anonymous ? [] : name));
      const [url, headers, options] = requestOf(step, names[0]);
      const result = await ask(url, headers, { ...options, session });
      const { attempts, addresses, decision, status } = result;
      const paid = attempts.filter(({ anonymous }) => !anonymous);
      const hop = attempts.find(({ outcome }) => outcome === 'delivered')?.route;

      expect(decision.hops.map(({ name }) => name)).toEqual(expect.arrayContaining(result.hops));
      const replacements = attempts.filter(({ outcome }) => outcome === 'replaced').length;
      expect(attempts.length - replacements).toBeLessThanOrEqual(1 + (chain.maxBackoffs ?? 99));

      const isPage = step.kind === 'page' || step.kind === 'link';
      if (pin.address) {
        expect(addresses.filter((one) => one !== 'home' && one !== pin.address)).toEqual([]);
        checked.pinned++;
      } else if (pin.isOn && (result.start === 'pinned' || isPage)) {
        pin.address = result.address;
      }
      if (pin.isOn) return;

      const reachesNext = chain.maxBackoffs === 1 && chain.hops[0].tries === 1 && names.length > 1;
      if (step.kind === '503' && reachesNext && !chain.learn) {
        expect(status).toBe(200);
        checked.lasting++;
      }

      if (isPage && hop && !visits.has(step.site)) visits.set(step.site, {});
      const visit = step.kind === 'tracker' ? undefined : visits.get(step.site);
      if (!visit) return;
      if (visit.heldOn) {
        const earlier = names.slice(0, names.indexOf(visit.heldOn));
        expect(paid.filter(({ route }) => earlier.includes(route))).toEqual([]);
        if (earlier.length > 0) checked.held++;
      }
      if (!names.includes(hop)) return;
      const signsIn = step.kind === 'token' || (step.kind === 'login' && status === 200);
      if (signsIn || hop !== visit.heldOn) visit.heldOn = signsIn ? hop : undefined;
      visit.usedAt = Date.now();
    };

    const run = (command) => {
      const named = sessions.obtain(session);
      if (command === 'rotate') named.rotate(hops());
      else named.configure({ pinned: command === 'pin' });
      const isOn = command === 'rotate' ? pin.isOn : command === 'pin';
      if (command === 'rotate' || isOn !== pin.isOn) pin = { isOn };
      visits.clear();
    };

    for (const step of sequence) {
      if (step.kind) await check(step);
      if (step.command && session) run(step.command);
      if (step.chain) {
        await setChain((chain = step.chain));
        visits.clear();
      }
      if (step.minutes) letMinutesPass(step.minutes);
      for (const [site, { usedAt }] of visits)
        if (Date.now() - usedAt >= 30 * 60_000) visits.delete(site);
    }
  };

  const sequences = fc.array(steps, { minLength: 30, maxLength: 60 });
  const visitors = fc.constantFrom(undefined, 'a', 'a');
  await fc.assert(fc.asyncProperty(chains, visitors, sequences, holds), {
    seed: 6010,
    numRuns: 200,
  });
  expect(Math.min(...Object.values(checked))).toBeGreaterThan(20);
});

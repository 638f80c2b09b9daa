// The pure parts of the tunnel fallback. test/fallback/ tries the whole with real clients.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { exchangeFor } from '../../src/chain/explain/question.js';
import { FirstAnswers } from '../../src/chain/fallback/guess.js';
import { isRelaying, nextPhase, phaseAt } from '../../src/chain/fallback/phase.js';
import { isRefusedEverywhere } from '../../src/chain/fallback/refusal.js';
import { Conversation, RecordReader } from '../../src/chain/fallback/tls-records.js';
import { bounceFor, bounceReply } from '../../src/http/bounce.js';
import { clientKindOf } from '../../src/http/client-kind.js';
import { ProxyError } from '../../src/http/proxy-error.js';

const MINUTE = 60_000;
const SEEDED = { seed: 23, numRuns: 300 };
const refused = (fields = {}) => ({ kind: 'refused', path: 1, ...fields });
const challenged = (fields = {}) => refused({ isBrowser: true, challengedAt: 'dc', ...fields });
const admitted = (fields = {}) => ({ kind: 'admitted', path: 2, isPage: true, ...fields });
const [connected, used, doubtful, rejected] = ['connected', 'used', 'doubtful', 'rejected'].map(
  (kind) => ({ kind }),
);
const RELAYED = [refused(), connected, used];

/** Each step is an event, or a number of milliseconds that pass. */
function phaseAfter(steps) {
  let phase;
  let now = 0;
  for (const step of steps) {
    if (typeof step === 'number') now += step;
    else phase = nextPhase(phase, { askedAt: now, ...step }, now);
  }
  const last = phaseAt(phase, now);
  return last?.ending ?? last?.name ?? 'intercepted';
}

test.each([
  ['a refusal', [refused()], 'bounced'],
  ['a client that asks again', RELAYED, 'relayed'],
  ['a client that does not', [refused(), 5_000], 'no-second-request'],
  ['a browser that is slow to', [refused({ isBrowser: true }), 20_000], 'bounced'],
  ['a slow handshake', [refused(), connected, 20_000, used], 'relayed'],
  ['nine idle minutes, twice', [...RELAYED, 9 * MINUTE, used, 9 * MINUTE], 'relayed'],
  ['ten idle minutes', [...RELAYED, 10 * MINUTE], 'intercepted'],
  [
    'an hour of use',
    [
      ...RELAYED,
      ...Array(12)
        .fill([5 * MINUTE, used])
        .flat(),
    ],
    'intercepted',
  ],
  ['a client that rejects the certificate', [...RELAYED, rejected], 'certificate'],
  ['a tool that leaves with no request', [refused(), { kind: 'abandoned' }], 'certificate'],
  ['one that has been served', [...RELAYED, { kind: 'abandoned' }], 'relayed'],
  ['a relay that never opened', [refused(), { kind: 'no-relay' }], 'no-relay'],
  ['one that has lost its exit', [...RELAYED, { kind: 'no-relay' }], 'intercepted'],
  ['the same refusal', [...RELAYED, { kind: 'refused-anyway' }, refused()], 'refused-anyway'],
  [
    'the wait after it',
    [...RELAYED, { kind: 'refused-anyway' }, 10 * MINUTE, refused()],
    'bounced',
  ],
  ['a doubt', [...RELAYED, doubtful], 'retesting'],
  ['a second, with nothing admitted', [...RELAYED, doubtful, ...RELAYED, doubtful], 'relayed'],
  [
    'a second, after a good page',
    [...RELAYED, doubtful, admitted(), ...RELAYED, doubtful],
    'refused-anyway',
  ],
  ["a tool's challenge", [challenged({ isBrowser: false })], 'bounced'],
  ['a first challenge', [challenged()], 'challenged'],
  ['the same again', [challenged(), 100, challenged()], 'bounced'],
  ['the same, asked for before', [100, challenged(), challenged({ askedAt: 0 })], 'challenged'],
  ["another tab's", [challenged(), 100, challenged({ path: 2 })], 'challenged'],
  ["another page's, much later", [challenged(), MINUTE, challenged({ path: 2 })], 'bounced'],
  ['the same at the next hop', [challenged(), challenged({ challengedAt: 'res' })], 'challenged'],
  [
    'and at a third',
    ['dc', 'res', 'mobile'].map((challengedAt) => challenged({ challengedAt })),
    'bounced',
  ],
  ['one that was passed', [challenged(), admitted({ path: 1 }), challenged()], 'challenged'],
  ['its own calls', [challenged(), admitted({ isPage: false }), challenged()], 'bounced'],
])('after %s', (_, steps, expected) => {
  expect(phaseAfter(steps)).toBe(expected);
});

test('whatever happens, a stop lasts ten minutes and a relay an hour at most', () => {
  const event = fc.constantFrom(
    ...[refused(), challenged(), admitted(), connected, used, doubtful],
    ...[rejected, { kind: 'no-relay' }, { kind: 'refused-anyway' }],
  );
  const steps = fc.array(fc.tuple(fc.constantFrom(0, 500, 4_000, 9 * MINUTE), event), {
    maxLength: 60,
    size: 'max',
  });
  const property = fc.property(steps, (all) => {
    let phase;
    let now = 0;
    let stoppedUntil = 0;
    for (const [ms, step] of all) {
      now += ms;
      phase = nextPhase(phase, { askedAt: now, ...step }, now);
      if (phase?.name === 'stopped') stoppedUntil = phase.since + 10 * MINUTE;
      if (!isRelaying(phase)) continue;
      expect(now).toBeGreaterThanOrEqual(stoppedUntil);
      expect(phase.until - phase.since).toBeLessThanOrEqual(60 * MINUTE);
    }
  });
  fc.assert(property, SEEDED);
});

describe('whether every exit was refused', () => {
  const answer = (status, sign = `status ${status}`, outcome = 'backoff') => ({
    outcome: { status, headers: [] },
    sign,
    record: { outcome },
  });
  const failure = (details) => ({ outcome: new ProxyError('terminated', 'closed', details) });

  test.each([
    ['GET', [answer(403), answer(403)], true],
    ['GET', [answer(403), answer(202, 'x-amzn-waf-action')], true],
    ['GET', [answer(503, 'status 503', 'retried'), answer(403)], true],
    ['GET', [failure({}), answer(403)], true],
    ['GET', [answer(403), failure({})], false],
    ['GET', [answer(429), answer(403)], false],
    ['GET', [answer(451)], false],
    ['GET', [answer(429, 'x-vercel-mitigated')], false],
    ['GET', [answer(503, 'cf-mitigated: challenge')], false],
    ['POST', [failure({ stage: 'tunnel' }), answer(403)], true],
    ['POST', [failure({}), answer(403)], false],
    ['POST', [answer(200, 'body ~ denied')], false],
    ['PUT', [answer(503, 'status 503', 'retried'), answer(403)], false],
  ])('for a %s (%#)', (method, results, expected) => {
    expect(isRefusedEverywhere(results, method)).toBe(expected);
  });
});

const record = (type, length) => {
  const head = Buffer.from([type, 3, 3, length >> 8, length & 0xff]);
  return Buffer.concat([head, Buffer.alloc(length, type)]);
};

test('records are found wherever the chunks are cut', () => {
  const records = fc.array(fc.tuple(fc.integer({ min: 20, max: 23 }), fc.nat(600)));
  const sizes = fc.array(fc.integer({ min: 1, max: 700 }), { minLength: 1 });
  const property = fc.property(records, sizes, (written, cuts) => {
    const bytes = Buffer.concat(written.map(([type, length]) => record(type, length)));
    const found = [];
    const reader = new RecordReader((type, length) => found.push([type, length]));
    for (let at = 0, turn = 0; at < bytes.length; turn++)
      reader.read(bytes.subarray(at, (at += cuts[turn % cuts.length])));
    expect(found).toEqual(written);
  });
  fc.assert(property, SEEDED);
});

describe('the guess at a relayed answer, where the refusal had 150 bytes', () => {
  const up = (bytes) => ['fromClient', 23, bytes + 17];
  const down = (bytes) => ['fromSite', 23, bytes + 17];
  const HELLOS = [['fromClient', 22, 512], ['fromSite', 22, 122], down(2_000)];
  const CHANGE_CIPHER = ['fromClient', 20, 1];
  const TLS13 = [...HELLOS, CHANGE_CIPHER, up(52), up(300), down(249), down(249)];
  const TLS12 = [...HELLOS, CHANGE_CIPHER, ['fromClient', 22, 40], up(300)];

  test.each([
    ['the refusal', [...TLS13, down(280)], 'refused-anyway'],
    ['the refusal in TLS 1.2', [...TLS12, down(280)], 'refused-anyway'],
    ['the refusal and an icon', [...TLS13, down(280), up(90), down(280)], 'refused-anyway'],
    ['the refusal and a next page', [...TLS13, down(280), up(90), down(9_000)], 'doubtful'],
    ['a page', [...TLS13, down(280), down(700)], undefined],
    ['tickets and SETTINGS, from a slow site', [...TLS13, down(27), up(90), down(9)], undefined],
  ])('%s', (_, records, expected) => {
    const answers = Object.assign(new FirstAnswers({ isPage: true, isHttp1: false }), {
      bounced: 1,
    });
    answers.refusal = { head: 120, body: 150 };
    const conversation = new Conversation({
      onRequest: () => answers.noteRequest(),
      onAnswer: (bytes) => answers.noteAnswer(bytes),
    });
    for (const [side, type, length] of records) conversation[side].read(record(type, length));
    expect(answers.guess()).toBe(expected);
  });
});

describe('kinds of client', () => {
  function helloWith(suites) {
    const list = Buffer.alloc(2 + 2 * suites.length);
    [2 * suites.length, ...suites].forEach((value, index) => list.writeUInt16BE(value, 2 * index));
    return Buffer.concat([Buffer.alloc(43), Buffer.from([32]), Buffer.alloc(32), list]);
  }
  const CHROME = 'Mozilla/5.0 (X11) HeadlessChrome/156.0 Safari/537.36';
  const FIREFOX = 'Mozilla/5.0 (X11) Gecko/20100101 Firefox/153.0';

  test('GREASE and versions make no other kind, and ciphers and programs do', () => {
    const idOf = (agent, suites) => clientKindOf(agent, helloWith(suites)).id;
    const id = idOf(CHROME, [0x0a0a, 0x1301]);
    expect(idOf(CHROME.replace('156', '157'), [0xfafa, 0x1301])).toBe(id);
    expect(idOf(CHROME, [0x0a0a, 0x1302])).not.toBe(id);
    expect(idOf(undefined, [0x0a0a, 0x1301])).not.toBe(id);
  });

  test('any bytes give a kind with a plain, short name', () => {
    const property = fc.property(fc.string(), fc.uint8Array({ maxLength: 200 }), (agent, bytes) => {
      expect(clientKindOf(agent, Buffer.from(bytes)).name).toMatch(/^[\w .-]{1,32}$/);
    });
    fc.assert(property, SEEDED);
  });

  const PREFLIGHT = { 'Access-Control-Request-Method': 'PUT' };
  test.each([
    [CHROME, true, {}, 'goaway'],
    [CHROME, true, PREFLIGHT, 'goaway'],
    [CHROME, false, {}, 'redirect'],
    [CHROME, false, PREFLIGHT, 'misdirect'],
    [FIREFOX, true, {}, 'redirect'],
    [FIREFOX, false, { Upgrade: 'websocket' }, 'next-time'],
    ['curl/8', true, {}, 'refuse-stream'],
    ['curl/8', false, {}, 'redirect'],
    ['curl/8', false, { Upgrade: 'websocket' }, undefined],
    ['', true, {}, undefined],
  ])('%s, in HTTP/2: %s, with %j', (agent, isHttp2, fields, expected) => {
    const kind = clientKindOf(agent, helloWith(agent === CHROME ? [0x0a0a] : []));
    const asked = exchangeFor({
      url: 'https://a.test/',
      headers: { 'User-Agent': agent, ...fields },
    });
    expect(bounceFor({ ...asked, isHttp2, tlsClient: { kind } })).toBe(expected);
  });

  test('a path that looks like a host does not lead away from the site', () => {
    const { headers } = bounceReply(exchangeFor({ url: 'https://a.test//b.test/x' }), 'redirect');
    expect(headers).toContainEqual(['Location', 'https://a.test//b.test/x']);
  });
});

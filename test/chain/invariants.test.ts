import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

const TYPES = ['document', 'image', 'script'];
const EXITS = ['127.0.0.1', '127.0.0.2', '127.0.0.3', '127.0.0.4'];
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const hops = fc.record({
  members: fc.oneof(fc.constant([]), fc.subarray([0, 1, 2], { minLength: 1 })),
  types: maybe(fc.subarray(TYPES, { minLength: 1 })),
  tries: fc.integer({ min: 1, max: 3 }),
  select: fc.constantFrom('sticky', 'round-robin', 'random'),
});
const scenarios = fc.record({
  hops: fc.array(hops, { minLength: 1, maxLength: 4 }),
  maxBackoffs: maybe(fc.nat(4)),
  learn: fc.boolean(),
  statuses: fc.array(fc.constantFrom(200, 403, 403, 404, 429, 503), { minLength: 4, maxLength: 4 }),
  type: fc.constantFrom(...TYPES),
  method: fc.constantFrom('POST', 'PUT'),
  chunks: fc.array(fc.uint8Array({ minLength: 1, maxLength: 30_000, size: 'max' }), {
    maxLength: 3,
  }),
});

test('any chain keeps to its attempts, its routes and the body', async () => {
  let statuses;
  const origin = await startOrigin('h2', (_, response, { from }) => {
    response.writeHead(statuses[EXITS.indexOf(from)]).end();
  });
  const kinds = ['http', 'socks5', 'https'];
  const proxies = await Promise.all(
    kinds.map((kind, n) => startEndProxy(kind, { from: EXITS[n + 1] })),
  );
  const daemon = await startDaemon();
  const toHop = ({ members, types, tries, select }) => ({
    proxyUrl: members.length > 0 ? members.map((n) => proxies[n].url) : null,
    onlyApplies: types && { resourceTypes: types },
    tries,
    select,
  });

  const holds = async ({ hops, maxBackoffs, learn, type, method, chunks, ...rest }) => {
    statuses = rest.statuses;
    await daemon.client.setChain({ hops: hops.map(toHop), maxBackoffs, learn });
    const body = Readable.from(chunks.map((chunk) => Buffer.from(chunk)));
    const { status } = await request(daemon, origin.url, {
      method,
      body,
      headers: { 'Resource-Type': type },
    });
    const attempts = origin.requests.splice(0);

    const applying = hops.filter(({ types }) => types?.includes(type) ?? true);
    const allowed = applying.flatMap(({ members }) =>
      members.length > 0 ? members.map((n) => EXITS[n + 1]) : EXITS[0],
    );
    expect(attempts.length).toBeLessThanOrEqual(1 + (maxBackoffs ?? Infinity));
    expect(attempts.length > 0).toBe(applying.length > 0);
    for (const attempt of attempts) {
      expect(allowed).toContain(attempt.from);
      expect(digest(attempt.body)).toBe(digest(Buffer.concat(chunks)));
    }
    const answers = attempts.map(({ from }) => statuses[EXITS.indexOf(from)]);
    const [{ attempts: logged }] = await daemon.client.traffic(1);
    const delivered = logged.findIndex(({ outcome }) => outcome === 'delivered');
    expect(status).toBe(attempts.length > 0 ? answers[delivered] : 502);
    // A visit's own refusal is delivered only if no later attempt got through.
    expect(answers.slice(delivered + 1).filter((one) => one === 200 || one === 404)).toEqual([]);
  };
  await fc.assert(fc.asyncProperty(scenarios, holds), { seed: 6010, numRuns: 120 });
});

import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../src/common/limits.js';
import { converse, dialProxy, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

const PASSTHROUGH = '/api/requests/passthrough';
const nested = (depth: number) => ({ regex: 'a', ...(depth > 0 && { except: nested(depth - 1) }) });

describe.each(['passthrough', 'block', 'tunnel'])('%s rules', (kind) => {
  test('are added once, listed and removed', async () => {
    const { api } = await startDaemon();
    const path = `/api/requests/${kind}`;
    const first = await api('POST', path, { hosts: ['a.test', 'b.test'] });
    const again = await api('POST', path, { hosts: ['B.test.', 'a.test'] });
    const other = await api('POST', path, { hosts: ['c.test'] });
    expect([first.status, again.status, again.json.id]).toEqual([201, 200, first.json.id]);

    expect((await api('DELETE', `${path}/${first.json.id}`)).status).toBe(204);
    expect((await api('DELETE', `${path}/${first.json.id}`)).status).toBe(404);
    expect((await api('DELETE', `${path}/`)).status).toBe(404);
    expect((await api('GET', path)).json).toEqual({ rules: [other.json] });
    expect((await api('DELETE', path)).status).toBe(204);
    expect((await api('GET', path)).json).toEqual({ rules: [] });
  });
});

test.each([
  'application/x-www-form-urlencoded',
  'text/plain',
  'json',
  'application/json; charset=x',
])('a body is JSON even as %s', async (type) => {
  const { api } = await startDaemon();
  expect(
    (await api('POST', PASSTHROUGH, '\uFEFF{"regex":"a"}', { 'Content-Type': type })).status,
  ).toBe(201);
});

test.each(['/', '/?a=1'])('a DELETE of %s, with its id empty, removes nothing', async (end) => {
  const { api, client } = await startDaemon();
  const rule = await client.addRule('block', { hosts: ['a.test'] });
  expect((await api('DELETE', `/api/requests/block${end}`)).status).toBe(404);
  expect(await client.listRules('block')).toEqual([rule]);
});

test('racing changes all land', async () => {
  const { client } = await startDaemon();
  await Promise.all(
    Array.from({ length: 30 }, (_, n) => client.addRule('block', { regex: `a${n}` })),
  );
  expect(await client.listRules('block')).toHaveLength(30);
});

test('a refusal is a problem document that names the field, and changes nothing', async () => {
  const { api } = await startDaemon();
  const before = (await api('GET', '/api/config')).text;
  const hop = (fields) => ({ hops: [{ proxyUrl: 'a.test:1', ...fields }] });
  const refusals = [
    ['POST', PASSTHROUGH, {}, /needs at least one of regex/],
    ['POST', PASSTHROUGH, undefined, /expected object/],
    ['POST', PASSTHROUGH, { regex: '', hosts: [] }, /needs at least one of/],
    ['POST', PASSTHROUGH, { regexp: 'a' }, /^regexp: unknown key; use .*regex/],
    ['POST', PASSTHROUGH, { regex: '(?=a)' }, /^regex: /],
    [
      'POST',
      PASSTHROUGH,
      { regex: 'a'.repeat(LIMITS.patternLength + 1) },
      /^regex: .*at most 8192/,
    ],
    ['POST', PASSTHROUGH, { glob: '{a' }, /^glob: /],
    ['POST', PASSTHROUGH, { hosts: ['https://a.test/'] }, /^hosts: .*not a host name/],
    ['POST', PASSTHROUGH, { resourceTypes: 'img' }, /^resourceTypes: "img" .*image/],
    ['POST', PASSTHROUGH, nested(LIMITS.exceptDepth + 1), /except goes at most 8 deep/],
    ['POST', PASSTHROUGH, `${'['.repeat(100_000)}${']'.repeat(100_000)}`, /nested too deeply/],
    ['POST', PASSTHROUGH, '{"password": secret}', /not valid JSON/],
    ['POST', '/api/requests/tunnel', { regex: 'a' }, /^regex: unknown key; use id, hosts/],
    ['PUT', '/api/chain', { hops: [{}] }, /^hops\[0\].proxyUrl: is required/],
    ['PUT', '/api/chain', hop({ proxyUrl: '' }), /^hops\[0\].proxyUrl: is empty/],
    ['PUT', '/api/chain', hop({ proxyUrl: [] }), /^hops\[0\].proxyUrl: is an empty list/],
    [
      'PUT',
      '/api/chain',
      hop({ proxyUrl: ['a.test:1', 'ftp://u:secret@a.test'] }),
      /proxyUrl\[1\]: .*scheme/,
    ],
    ['PUT', '/api/chain', hop({ password: '***' }), /no password is stored/],
    [
      'PUT',
      '/api/chain',
      hop({ backoffStatuses: ['bad'] }),
      /backoffStatuses\[0\]: must be a status/,
    ],
    [
      'PUT',
      '/api/chain',
      { hops: Array(2).fill({ name: 'a', proxyUrl: null }) },
      /another hop is called "a"/,
    ],
    [
      'PUT',
      '/api/config',
      { block: [{ regex: 'a' }], chain: { hops: [], maxBackoffs: -1 } },
      /^chain.maxBackoffs/,
    ],
    [
      'PUT',
      '/api/config',
      { block: Array(LIMITS.rulesPerList + 1).fill({ regex: 'a' }) },
      /at most 10000 rules/,
    ],
    ['PUT', '/api/config', { version: 2 }, /newer Shunpike/],
    ['PUT', '/api/cache', { mode: 'on' }, /^mode: must be one of off/],
    ['POST', '/api/explain', { url: 'example.com' }, /^url: must be a whole URL/],
  ];
  for (const [method, path, body, detail] of refusals) {
    const { json, headers, text } = await api(method, path, body);
    expect(json).toMatchObject({
      status: 400,
      title: 'Bad Request',
      detail: expect.stringMatching(detail),
    });
    expect([headers.get('content-type'), text.includes('secret')]).toEqual([
      'application/problem+json; charset=utf-8',
      false,
    ]);
  }
  expect((await api('GET', '/api/config')).text).toBe(before);
});

test('a body past the limit gets 413', async () => {
  const { adminUrl } = await startDaemon();
  const sent = `PUT /api/config HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${LIMITS.documentBytes + 1}\r\n\r\n`;
  expect(await converse(dialProxy({ proxyUrl: adminUrl }), sent, /}/)).toMatch(/413.*16 MiB/s);
});

test('passwords are shown as ***, which keeps them when sent back', async () => {
  const [origin, proxy] = [await startOrigin(), await startEndProxy()];
  const daemon = await startDaemon();
  const { client } = daemon;
  const inUrl = { proxyUrl: `127.0.0.1:${proxy.port}:u:secret1` };
  const beside = { proxyUrl: proxy.url, username: 'v', password: 'secret2' };
  await client.setChain({ hops: [inUrl, beside] });

  const { config } = await client.getConfig();
  expect(config.chain.hops).toMatchObject([
    { proxyUrl: `http://u:***@127.0.0.1:${proxy.port}` },
    { password: '***' },
  ]);
  await client.setConfig(config);
  await request(daemon, origin.url);
  const reordered = await client.setChain({ hops: config.chain.hops.toReversed() });
  await request(daemon, origin.url);
  expect(proxy.asked.map(({ credentials }) => credentials)).toEqual(['u:secret1', 'v:secret2']);

  const elsewhere = { hops: [{ ...reordered.hops[0], proxyUrl: 'http://other.test:1' }] };
  await expect(client.setChain(elsewhere)).rejects.toThrow('no password is stored');
  await expect(client.setConfig({ chain: elsewhere })).rejects.toThrow(/^chain.hops\[0].password/);
  const shown = [
    reordered,
    await client.proxies(),
    await client.traffic(),
    await client.metrics(),
    daemon.logs,
  ];
  expect(JSON.stringify(shown)).not.toContain('secret');
});

test('a username with no password is an API key, and is treated as a password', async () => {
  const [origin, proxy] = [await startOrigin(), await startEndProxy()];
  const daemon = await startDaemon();
  const { client } = daemon;
  const inUrl = { proxyUrl: `http://secret1:@127.0.0.1:${proxy.port}` };
  const chain = await client.setChain({
    hops: [inUrl, { proxyUrl: proxy.url, username: 'secret2' }],
  });
  for (const hops of [chain.hops, chain.hops.toReversed()]) {
    await client.setChain({ hops });
    await request(daemon, origin.url);
  }
  expect(proxy.asked.map(({ credentials }) => credentials)).toEqual(['secret1:', 'secret2:']);
  expect(JSON.stringify([chain, await client.proxies()])).not.toContain('secret');

  for (const hop of [
    { proxyUrl: 'http://***@a.test:1' },
    { proxyUrl: 'a.test:1', username: '***' },
  ]) {
    await expect(client.setChain({ hops: [hop] })).rejects.toThrow('*** keeps nothing');
  }
});

test('a stale If-Match gets 412', async () => {
  const { client } = await startDaemon();
  const { config, etag } = await client.getConfig();
  const updated = await client.setConfig({ ...config, block: [{ regex: 'a' }] }, { etag });
  await expect(client.setConfig(config, { etag })).rejects.toMatchObject({ status: 412 });
  expect(await client.getConfig()).toEqual(updated);
});

test('explain gives the decision, and sends nothing', async () => {
  const proxy = await startEndProxy();
  const { client } = await startDaemon();
  const url = 'https://a.site.test/';
  expect(await client.explain(url)).toEqual({ action: 'direct', resourceType: 'other', hops: [] });

  const paid = { name: 'paid', proxyUrl: proxy.url, onlyApplies: { resourceTypes: 'xhr,image' } };
  const { config } = await client.setConfig({
    block: [{ resourceTypes: ['media'] }],
    passthrough: [{ glob: '**/*.woff2' }],
    chain: { hops: [{ proxyUrl: null, onlyApplies: { resourceTypes: ['image'] } }, paid] },
  });
  const answers = await Promise.all([
    client.explain({ url, resourceType: 'media' }),
    client.explain('HTTPS://A.site.test:443/a.woff2#x'),
    client.explain({ url, resourceType: 'Image' }),
    client.explain({ url, headers: { 'Sec-Fetch-Dest': 'empty' } }),
    client.explain(url),
  ]);
  expect(answers).toMatchObject([
    { action: 'block', rule: config.block[0] },
    { action: 'passthrough', rule: config.passthrough[0] },
    { action: 'chain', resourceType: 'image', hops: ['direct', 'paid'] },
    { action: 'chain', resourceType: 'fetch', hops: ['paid'] },
    { action: 'none', hops: [] },
  ]);
  expect(proxy.connections).toBe(0);
});

test('the OpenAPI document describes the routes, and its references resolve', async () => {
  const { client } = await startDaemon();
  const document = await client.openapi();
  const body = document.paths[PASSTHROUGH].post.requestBody.content['application/json'].schema;
  expect(Object.keys(body.properties)).toEqual(expect.arrayContaining(['regex', 'except']));
  const references = new Set(JSON.stringify(document).match(/(?<="\$ref":")[^"]*/g));
  expect([...references]).toEqual(['#/components/schemas/Matcher']);
  expect(document.components.schemas.Matcher.properties.glob.type).toBe('string');
});

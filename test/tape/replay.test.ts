import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { Tapes } from '../../src/tape/tapes.js';
import { tempDir } from '../support/cleanup.js';
import { connect, converse, open, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { counting, entry, harOf, headersOf, replaying, SITE, textsOn } from './support.js';

const as = (session) => ({ headers: { 'Shunpike-Session': session } });

test('with no tape in use, the next handler is called with nothing in between', async () => {
  const tapes = await Tapes.open(tempDir(), pino({ enabled: false }));
  const reply = Promise.resolve();
  expect(tapes.around(() => reply)({}, {})).toBe(reply);
});

test('repeats come in order and then the last again; a new replay starts over', async () => {
  const { daemon, ask } = await replaying(entry('/', '1'), entry('/other', 'x'), entry('/', '2'));
  const texts = [await ask('/'), await ask('/'), await ask('/')].map(({ text }) => text);
  expect(texts).toEqual(['1', '2', '2']);
  await daemon.client.replayTape('t');
  expect((await ask('/')).text).toBe('1');
  expect((await daemon.client.traffic())[0]).toMatchObject({ servedBy: 'tape', attempts: [] });
});

test('repeats that overlapped come in the order in which they were asked', async () => {
  const { ask } = await replaying(
    entry('/', 'quick', { startedDateTime: '2025-01-01T00:00:02Z' }),
    entry('/', 'slow', { startedDateTime: '2025-01-01T01:00:01+01:00' }),
  );
  expect([(await ask('/')).text, (await ask('/')).text]).toEqual(['slow', 'quick']);
});

test('a 416 answers only the range that it refused', async () => {
  const pastTheEnd = { Range: 'bytes=5-' };
  const { ask } = await replaying(
    entry('/', '', { request: { headers: headersOf(pastTheEnd) }, response: { status: 416 } }),
    entry('/', 'whole'),
  );
  expect(await ask('/')).toMatchObject({ status: 200, text: 'whole' });
  expect((await ask('/', { headers: pastTheEnd })).status).toBe(416);
});

test('each session has its own place in a tape, and its own tape wins', async () => {
  const { daemon, ask } = await replaying(entry('/', 'for all'));
  await daemon.client.uploadTape('own', harOf(entry('/', '1'), entry('/', '2')));
  for (const session of ['a', 'b']) await daemon.client.replayTape('own', { session });
  const texts = [];
  for (const session of ['a', 'a', 'b', 'c']) texts.push((await ask('/', as(session))).text);
  expect(texts).toEqual(['1', '2', '1', 'for all']);

  expect((await daemon.client.stopTape('own', { session: 'a' })).sessions).toEqual(['b']);
  expect((await ask('/', as('a'))).text).toBe('for all');
  expect((await ask('/', as('b'))).text).toBe('2');
  expect(await daemon.client.stopTape('own')).toMatchObject({ state: 'idle', sessions: [] });
});

test('sessions record side by side, and other traffic is left alone', async () => {
  const origin = await startOrigin('tls', counting());
  const daemon = await startDaemon();
  for (const session of ['a', 'b']) await daemon.client.recordTape(session, { session });
  for (const user of ['a:x', 'c:x', 'b:x']) await request(daemon, origin.url, { user });
  expect([await textsOn(daemon, 'a'), await textsOn(daemon, 'b')]).toEqual([['1'], ['3']]);
});

test('a miss is a 502 that names the nearest entry', async () => {
  const { ask } = await replaying(
    entry('/about', ''),
    entry('/items?page=1', ''),
    entry('/search', '', { request: { method: 'POST', postData: { text: 'a' } } }),
  );
  const miss = await ask('/items?page=2');
  expect(miss.status).toBe(502);
  expect(miss.headers['proxy-status']).toContain('destination_not_found');
  expect(miss.text).toContain(`the nearest entry is GET ${SITE}/items?page=1`);
  expect((await ask('/search')).text).toContain(`the nearest entry is POST ${SITE}/search`);
  expect((await ask('/search', { method: 'POST', body: 'b' })).text).toContain('request body');
});

test('no miss, upgrade or tunnel reaches the network', async () => {
  const origin = await startOrigin('plain');
  const { daemon } = await replaying();
  const upgrade = { headers: { Connection: 'Upgrade', Upgrade: 'websocket' } };
  expect((await request(daemon, origin.url)).text).toContain('the tape is empty');
  expect((await request(daemon, origin.url, upgrade)).status).toBe(502);
  const { socket } = await connect(daemon, `localhost:${origin.port}`);
  expect(await converse(socket, '\x00\x01 neither TLS nor HTTP\r\n')).toBe('');
  await daemon.client.addRule('tunnel', { hosts: ['localhost'] });
  expect((await connect(daemon, `localhost:${origin.port}`)).status).toBe(502);
  expect(origin.connections).toBe(0);

  await daemon.client.clearRules('tunnel');
  await daemon.client.stopTape('t');
  expect((await request(daemon, origin.url)).status).toBe(200);
});

test('a response under way outlives its tape', async () => {
  const body = randomBytes(20_000_000);
  const content = { text: body.toString('base64'), encoding: 'base64' };
  const { daemon } = await replaying(entry('/', '', { response: { content } }));
  const { stream } = await open(daemon, SITE);
  await daemon.client.stopTape('t');
  await daemon.client.deleteTape('t');
  expect((await buffer(stream)).equals(body)).toBe(true);
});

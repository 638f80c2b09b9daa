import { expect, test } from 'vitest';
import { basic, connect, openTunnel, request } from '../support/clients.js';
import { chainOf, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';
import { testPki } from '../support/pki.js';

const named = (session: string) => ({ 'Shunpike-Session': session });

/** A vendor's gateway, which gives each login its own address. `logins()` is what it has heard. */
async function setUp({ kind = 'plain', login = 'me-{session}:pw', rules = {}, flags = {} } = {}) {
  const [origin, gateway] = [await startOrigin(kind), await startEndProxy()];
  const chain = chainOf([gateway.url.replace('//', `//${login}@`)]);
  const daemon = await startDaemon({ ...chain, ...rules }, flags);
  return { origin, daemon, logins: () => gateway.asked.map(({ credentials }) => credentials) };
}

test('the header names the session, even beside a username', async () => {
  const { origin, daemon, logins } = await setUp();
  for (const session of ['a', 'b']) {
    await request(daemon, origin.url, { user: 'me:x', headers: named(session) });
  }
  expect(new Set(logins()).size).toBe(2);
});

test('the header on a CONNECT names the session of the requests inside', async () => {
  const { origin, daemon, logins } = await setUp();
  for (const session of ['a', 'b']) {
    const { socket } = await connect(daemon, `localhost:${origin.port}`, named(session));
    await request(daemon, origin.url, { over: socket });
  }
  expect(new Set(logins()).size).toBe(2);
});

test('a tunnel that is relayed unread keeps its session', async () => {
  const rules = { tunnel: [{ hosts: ['localhost'] }] };
  const { origin, daemon, logins } = await setUp({ kind: 'tls', rules });
  for (const user of ['a:x', 'b:x', 'a:x']) {
    await openTunnel(daemon, origin.url, { user, ca: testPki().ca.cert });
  }
  const [a, b, again] = logins();
  expect(b).not.toBe(a);
  expect(again).toBe(a);
});

test('{session} is filled in a password too', async () => {
  const { origin, daemon, logins } = await setUp({ login: 'me:pw-{session}' });
  for (const session of ['a', 'b']) await request(daemon, origin.url, { headers: named(session) });
  expect(logins()).toEqual(Array(2).fill(expect.stringMatching(/^me:pw-\d{8}$/)));
  expect(new Set(logins()).size).toBe(2);
});

test('under --auth, a username that names a session still needs the password', async () => {
  const { origin, daemon, logins } = await setUp({ flags: { auth: 'me:secret' } });
  const user = 'me+a:wrong';
  const answers = [
    await request(daemon, origin.url, { user }),
    await connect(daemon, `localhost:${origin.port}`, { 'Proxy-Authorization': basic(user) }),
  ];
  expect([answers.map(({ status }) => status), logins()]).toEqual([[407, 407], []]);
});

import { expect, test } from 'vitest';
import { openHttp2, openTunnel, request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';

test.each([
  ['NTLM', 'plain', 1],
  ['NTLM', 'tls', 1],
  ['Negotiate', 'h2', 2],
])(
  'a login by %s to a %s site serves its own HTTP/%i client, and no other',
  async (scheme, kind, version) => {
    const steps = new Map();
    const origin = await startOrigin(kind, ({ headers }, response, { fromPort }) => {
      if (headers.authorization)
        steps.set(fromPort, (steps.get(fromPort) ?? '') + headers.authorization.at(-1));
      if (steps.get(fromPort) === '13')
        response.setHeader('Cache-Control', 'max-age=60').end('secret');
      else response.writeHead(401, { 'WWW-Authenticate': scheme }).end();
    });
    const daemon = await startDaemon({ cache: { mode: 'aggressive' } });
    const connect = () => (version === 2 ? openHttp2 : openTunnel)(daemon, origin.url);
    const [mine, theirs] = [await connect(), await connect()];
    const get = async (over, step) => {
      const headers = step ? { authorization: `${scheme} step${step}` } : {};
      return (await request(daemon, origin.url, { over, version, headers })).status;
    };
    const statuses = [
      await get(mine),
      await get(mine, 1),
      await get(theirs),
      await get(mine, 3),
      await get(mine),
      await get(theirs),
    ];
    expect(statuses).toEqual([401, 401, 401, 200, 200, 401]);
    mine.destroy();
    await expect.poll(() => origin.open.size).toBe(1);
  },
);

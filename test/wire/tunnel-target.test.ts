import { expect, test } from 'vitest';
import { converse, openTunnel } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';

test('an absolute URL inside a tunnel does not change where the request goes', async () => {
  const [dialled, claimed] = [await startOrigin('tls'), await startOrigin('plain')];
  const socket = await openTunnel(await startDaemon(), dialled.url);
  // Following it would also send in the clear what the client had put inside TLS.
  await converse(socket, `GET ${claimed.url}/page HTTP/1.1\r\nHost: localhost\r\n\r\n`, /\r\n\r\n/);
  expect([dialled.requests.map(({ url }) => url), claimed.connections]).toEqual([['/page'], 0]);
});

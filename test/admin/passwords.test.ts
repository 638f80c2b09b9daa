import { expect, test } from 'vitest';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

test('members that differ only by password each keep their own through ***', async () => {
  const [origin, gateway] = [await startOrigin('plain'), await startEndProxy()];
  const daemon = await startDaemon();
  // Some vendors choose the exit's country by the password.
  const logins = ['me:pw-de', 'me:pw-fr'];
  const proxyUrl = logins.map((login) => gateway.url.replace('//', `//${login}@`));
  const shown = await daemon.client.setChain({ hops: [{ proxyUrl, select: 'round-robin' }] });
  await daemon.client.setChain(shown);
  await request(daemon, origin.url);
  await request(daemon, origin.url);
  expect(gateway.asked.map(({ credentials }) => credentials)).toEqual(logins);
});

test("*** does not lend one account's password to another at the same end proxy", async () => {
  const { url: proxyUrl } = await startEndProxy();
  const { client } = await startDaemon();
  await client.setChain({ hops: [{ name: 'mine', proxyUrl, username: 'me', password: 'pw' }] });
  const hops = [{ name: 'yours', proxyUrl, username: 'you', password: '***' }];
  await expect(client.setChain({ hops })).rejects.toThrow('no password is stored');
});

import { expect, test } from 'vitest';
import { openTunnel, request } from '../support/clients.js';
import { cachedSite, counting } from './site.js';

test('two TLS names at one address share no entry', async () => {
  const { daemon, origin } = await cachedSite(counting(), { kind: 'tls' });
  const url = `https://127.0.0.1:${origin.port}`;
  const textAs = async (name: string) => {
    const over = await openTunnel(daemon, url, { servername: `${name}.site.test` });
    return (await request(daemon, url, { over })).text;
  };
  const texts = [await textAs('shop'), await textAs('bank'), await textAs('shop')];
  expect(texts).toEqual(['1', '2', '1']);
});

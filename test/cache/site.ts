import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import { CacheLock } from '../../src/cache/lock.js';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';

export const FRESH = { 'Cache-Control': 'max-age=600' };
export const LONG_AGO = 'Wed, 01 Jan 2020 00:00:00 GMT';

/** A site, a daemon that caches, and `get(path, options)` from the one through the other. */
export async function cachedSite(handle, { mode = 'standard', kind = 'plain', ...flags } = {}) {
  const origin = await startOrigin(kind, handle);
  const daemon = await startDaemon({ cache: { mode } }, { trace: true, ...flags });
  const get = (path = '/', options = {}) => request(daemon, origin.url + path, options);
  const textOf = async (headers = {}, options = {}) =>
    (await get('/', { headers, ...options })).text;
  return { origin, daemon, get, textOf };
}

/** A handler whose bodies count up from 1, so that a body tells which fetch it came from. */
export function counting(headers = FRESH, status = 200) {
  let count = 0;
  return (request, response) => response.writeHead(status, headers).end(String(++count));
}

/** A handler that leaves each response to the test. */
export function holding() {
  const held = [];
  return { held, handle: (request, response) => held.push(response) };
}

export const statusOf = ({ headers }) => headers['cache-status'].replace('shunpike; ', '');

/** Counts the requests that have begun to wait for another's fetch; nothing on the wire tells. */
export function watchWaiters() {
  const spy = vi.spyOn(CacheLock.prototype, 'wait');
  defer(() => spy.mockRestore());
  return {
    count: () => spy.mock.calls.length,
    released: () => spy.mock.settledResults.filter(({ type }) => type === 'fulfilled').length,
  };
}

export function filesIn(dataDir) {
  const folder = join(dataDir, 'cache');
  return readdirSync(folder).map((name) => join(folder, name));
}

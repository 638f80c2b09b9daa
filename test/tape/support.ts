import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';

/** A site that no test starts: whatever answers for it came from a tape. */
export const SITE = 'http://shop.localhost:9';

export const headersOf = (fields) =>
  Object.entries(fields).map(([name, value]) => ({ name, value }));

export function entry(path, text, { request = {}, response = {}, ...rest } = {}) {
  return {
    ...rest,
    request: { method: 'GET', url: path.startsWith('/') ? SITE + path : path, ...request },
    response: { status: 200, headers: [], content: { text }, ...response },
  };
}

export const harOf = (...entries) => ({ log: { version: '1.2', entries } });

/** A daemon that replays these entries, and a way to ask it for a path of SITE. */
export async function replaying(...entries) {
  const daemon = await startDaemon();
  await daemon.client.uploadTape('t', harOf(...entries));
  await daemon.client.replayTape('t');
  return { daemon, ask: (path, options) => request(daemon, SITE + path, options) };
}

export async function entriesOn(daemon, name = 't') {
  return (await daemon.api('GET', `/api/tapes/${name}`)).json.log.entries;
}

export async function textsOn(daemon, name = 't') {
  return (await entriesOn(daemon, name)).map(({ response }) => response.content.text);
}

/** A handler that answers 1, 2, 3 and so on. */
export function counting() {
  let count = 0;
  return (request, response) => response.end(String(++count));
}

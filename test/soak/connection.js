// One client connection to one host, with a few requests on it.
import { converse, open, openHttp2, openTunnel, request } from '../support/clients.js';
import { bodyFor, digest, TYPES } from './servers.js';

const HUNG_MS = 30_000;
const FAULTS = { refuse: 0.05, reset: 0.01, truncate: 0.01, linger: 0.01, stall: 0.001 };
const UPGRADE = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

/** `run` has `daemon`, `trust`, `random`, `nextId()` and `note(outcome, detail)`. */
export async function runConnection(run, url) {
  const sockets = [];
  const { client } = run.daemon;
  const session =
    run.random.below(8) === 0 && (await client.openSession({ pinned: run.random.below(4) === 0 }));
  if (session) run.note('session port');
  const { proxyUrl } = session || run.daemon;
  const proxy = { ...run.daemon, proxyUrl, onSocket: (socket) => sockets.push(socket) };
  const version = run.random.pick([1, 2]);
  const options = { secureContext: run.trust, user: run.random.pick([undefined, 'a:x', 'b:x']) };
  try {
    const over = await inTime((version === 2 ? openHttp2 : openTunnel)(proxy, url, options));
    for (let left = 1 + run.random.below(20); left > 0; left--) {
      const id = run.nextId();
      if (id === undefined) return;
      const isUpgrade = version === 1 && left === 1 && id % 3 === 0;
      const outcome = await inTime(
        isUpgrade ? upgrade(over, id) : ask(run, url, { version, over }, id),
      );
      run.note(outcome, `${url} request ${id}`);
      if (version === 1 && outcome.includes('abort')) return;
    }
  } catch (error) {
    run.note(error.message === 'hung' ? 'HUNG' : 'WRONG', `${url}: ${error.message}`);
  } finally {
    for (const socket of sockets) socket.destroy();
    if (session) await session.close();
  }
}

/** One visit to a costly site. The faults of the network may cut it, but never spoil or hold it. */
export async function runCostlyVisit(run, name, visit, id) {
  const sockets = [];
  const { proxyUrl, caBundle } = run.daemon;
  // A relayed client sees the site's own certificate.
  const proxy = { proxyUrl, caCert: caBundle, onSocket: (socket) => sockets.push(socket) };
  try {
    run.note((await inTime(visit(proxy, id))) ? name : 'WRONG', name);
  } catch (error) {
    run.note(error.message === 'hung' ? 'HUNG' : `${name}, cut`, name);
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

function inTime(work) {
  let timer;
  const late = new Promise((_, reject) => (timer = setTimeout(reject, HUNG_MS, new Error('hung'))));
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

async function ask({ daemon, random }, url, connection, id) {
  const type = random.pick(TYPES);
  const fault = random.byChance(FAULTS, 'none');
  const size = Number(random.byChance({ 400_000: 0.005, 30_000: 0.1 }, 500));
  const body = random.below(10) === 0 ? Buffer.alloc(random.below(60_000), String(id)) : undefined;
  const options = {
    ...connection,
    method: body ? 'PUT' : 'GET',
    body,
    headers: { 'resource-type': type, ...(random.below(4) > 0 && visitorFields(url)) },
  };
  const address = `${url}/?${new URLSearchParams({ id, type, size, fault })}`;

  if (fault === 'linger') {
    const response = await open(daemon, address, options).catch(() => undefined);
    response?.stream.destroy();
    return 'client aborted';
  }
  const response = await request(daemon, address, options).catch(() => undefined);
  if (!response) return 'seen as an abort';
  if (response.headers['proxy-status']) return `${response.status} from the proxy`;
  const expected = bodyFor({ id, host: new URL(url).hostname, size, upload: digest(body ?? '') });
  return response.body.equals(expected) ? `${response.status} whole` : 'WRONG';
}

/** What ties a request to a visit. None of it may leave by the anonymous hop. */
function visitorFields(url) {
  return { cookie: 'visitor=private', referer: `${url}/private`, 'x-token': 'private' };
}

async function upgrade(socket, id) {
  const head = await converse(socket, UPGRADE, /\r\n\r\n/);
  if (!head.startsWith('HTTP/1.1 101')) return 'upgrade refused';
  const echoed = await converse(socket, `${id}.`, /\./);
  if (echoed === '') return 'seen as an abort';
  return echoed === `${id}.` ? 'upgrade echoed' : 'WRONG';
}

// Now and then, a client meets a site that is made to be costly, or that refuses our handshake.
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliBomb, COSTLY_FIELDS, KiB, MiB, oneByteChunks } from '../bounds/inputs.js';
import { open, openHttp2, request } from '../support/clients.js';
import { startOrigin, startRawOrigin } from '../support/origins.js';

const BOMB = brotliBomb('Welcome');
const SMALL = Buffer.alloc(500, 'abcdefg');
const LARGE = Buffer.alloc(4 * MiB, 'abcdefg');
const HEADS = Object.values(COSTLY_FIELDS).map((make) => make(50 * KiB));
const OK = 'HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nCache-Control: max-age=60\r\n';
const UNREAD_DOWNLOADS = 12;
const UNREAD_MS = 1_000;

function answerRaw(socket, text) {
  const [, kind, id] = /^GET \/(\w+)\/(\d+)/.exec(text) ?? [];
  const whole = (fields, body) => {
    socket.write(`${OK}${fields}Content-Length: ${body.length}\r\n\r\n`);
    socket.write(body);
  };
  if (kind === 'bomb') return whole('Content-Encoding: br\r\n', BOMB);
  if (kind === 'head') return whole(HEADS[id % HEADS.length], SMALL);
  socket.write(`${OK}Transfer-Encoding: chunked\r\n\r\n`);
  Readable.from(oneByteChunks(SMALL, 16_000)).pipe(socket, { end: false });
}

/** Each visit resolves to whether what it got was right, and rejects if it was cut or refused. */
export async function startCostlySites() {
  const raw = await startRawOrigin(answerRaw, { secure: true });
  const files = await startOrigin('h2', (_, response) => response.end(LARGE), {
    maxSessionMemory: 1_000,
  });
  const refusing = await startOrigin('tls', (_, response) => response.writeHead(403).end());

  const fetching = (kind, expected) => async (proxy, id) => {
    const over = await openHttp2(proxy, raw.url, { http2: { maxHeaderListPairs: 100_000 } });
    const response = await request(proxy, `${raw.url}/${kind}/${id}`, { version: 2, over });
    return delivered(response).body.equals(expected);
  };
  const visits = {
    'brotli bomb': fetching('bomb', BOMB),
    'costly head': fetching('head', SMALL),
    'one-byte chunks': fetching('chunks', SMALL),
    async 'unread downloads'(proxy, id) {
      const over = await openHttp2(proxy, files.url);
      const downloads = await Promise.all(
        Array.from({ length: UNREAD_DOWNLOADS }, (_, index) =>
          open(proxy, `${files.url}/${id}/${index}`, { version: 2, over }),
        ),
      );
      await sleep(UNREAD_MS);
      const { stream } = delivered(downloads[0]);
      const body = await buffer(stream);
      if (stream.rstCode) throw new Error('cut');
      return body.equals(LARGE);
    },
    async 'tunnel fallback'(proxy, id) {
      const url = refusing.url.replace('localhost', `refusing-${id}.site.localhost`);
      const options = { headers: { 'User-Agent': 'soak', 'Resource-Type': 'document' } };
      if ((await request(proxy, url, options)).status !== 307) throw new Error('not relayed');
      return (await request(proxy, url, options)).status === 403;
    },
  };
  return { visits, servers: [raw, files, refusing] };
}

function delivered(response) {
  if (response.status !== 200) throw new Error(`status ${response.status}`);
  return response;
}

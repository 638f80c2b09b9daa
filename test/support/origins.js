import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { defer } from './cleanup.js';
import { testPki } from './pki.js';

/** Listens on loopback until the test ends. `open` holds the sockets that are open now. */
export async function serve(server, { host = '127.0.0.1', port = 0 } = {}) {
  const served = { server, open: new Set(), connections: 0 };
  server.on('connection', (socket) => {
    served.connections++;
    served.open.add(socket);
    socket.on('error', () => {}).on('close', () => served.open.delete(socket));
  });
  await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  served.port = server.address().port;
  served.close = () => {
    for (const socket of served.open) socket.destroy();
    server.close();
  };
  defer(served.close);
  return served;
}

const ROOMY = {
  maxHeaderSize: 2 ** 20,
  maxSendHeaderBlockLength: 2 ** 20,
  keepAliveTimeout: 60_000,
};

const SERVERS = {
  plain: (options) => http.createServer(options),
  tls: (options) => https.createServer({ ...testPki().server, ...options }),
  h2: (options) => http2.createSecureServer({ ...testPki().server, allowHTTP1: true, ...options }),
};

/**
 * A site of the kind `plain`, `tls` or `h2`. It notes each request in `requests`, where `from` is
 * the peer's address and so tells the route. `handle(request, response, noted)` runs once the body
 * is in `noted.body`; with `streaming`, at once and with the body unread.
 */
export async function startOrigin(kind = 'tls', handle = sayHello, options = {}) {
  const { streaming, host, ...serverOptions } = options;
  const server = SERVERS[kind]({ ...ROOMY, ...serverOptions });
  const origin = await serve(server, { host });
  origin.requests = [];
  origin.url = `${kind === 'plain' ? 'http' : 'https'}://localhost:${origin.port}`;
  server.on('request', async (request, response) => {
    const { method, url, headers, rawHeaders, httpVersion, socket } = request;
    const peer = { from: socket.remoteAddress, fromPort: socket.remotePort };
    const noted = { method, url, headers, rawHeaders, httpVersion, ...peer };
    origin.requests.push(noted);
    if (!streaming) {
      noted.body = await buffer(request).catch(() => undefined);
      if (!noted.body || request.aborted) return;
      noted.trailers = request.trailers;
    }
    handle(request, response, noted);
  });
  return origin;
}

function sayHello(request, response, { from }) {
  response.end(`hello ${from}`);
}

/** A handler that answers each peer address with the status that `statuses` gives it, or 200. */
export function byAddress(statuses) {
  return (request, response, { from }) => {
    response.statusCode = statuses[from] ?? 200;
    response.end(`hello ${from}`);
  };
}

/** A site that answers each piece of input as `answer(socket, text)` likes, byte by byte. */
export async function startRawOrigin(answer, { secure = false } = {}) {
  const received = [];
  const onSocket = (socket) => {
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      received.push(chunk.toString('latin1'));
      answer(socket, received.at(-1));
    });
  };
  const server = secure ? tls.createServer(testPki().server, onSocket) : net.createServer(onSocket);
  const origin = await serve(server);
  const url = `${secure ? 'https' : 'http'}://localhost:${origin.port}`;
  return Object.assign(origin, { url, received });
}

// Small end proxies that tell what they saw. Whatever name they are asked for, they dial loopback.
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { serve } from './origins.js';
import { testPki } from './pki.js';
import { LOOPBACK_ALIASES, requires } from './requirements.js';

const OPENED = 'HTTP/1.1 200 OK\r\n\r\n';

/**
 * `kind` is `http`, `https` or `socks5` (which also speaks SOCKS4). Origins see it come from the
 * address `from`, or from what `from(asked)` gives. `asked` lists `{ host, port, credentials, isTunnel }`, and `bytes()` is what a
 * vendor would bill. `intercept(asked, socket)` returns true if it has dealt with the request.
 * `answer` is what it says to a CONNECT, in pieces.
 */
export async function startEndProxy(kind = 'http', options = {}) {
  const { from = '127.0.0.2', intercept, port, certificate = {}, answer = [OPENED] } = options;
  requires(LOOPBACK_ALIASES);
  const asked = [];
  const isDealtWith = (request, socket) => {
    asked.push(request);
    return intercept?.(request, socket) ?? false;
  };
  const server = kind === 'socks5' ? socksServer(from, isDealtWith) : httpServer(kind, certificate);
  if (kind !== 'socks5') {
    server.on('connect', (...args) => tunnel({ from, answer }, isDealtWith, ...args));
    server.on('request', (...args) => forward(from, isDealtWith, ...args));
  }

  const closed = { received: 0, sent: 0 };
  const add = (sum, socket) => {
    sum.received += socket.bytesRead;
    sum.sent += socket.bytesWritten;
    return sum;
  };
  server.on('connection', (socket) => socket.on('close', () => add(closed, socket)));
  const proxy = await serve(server, { port });
  return Object.assign(proxy, {
    url: `${kind}://127.0.0.1:${proxy.port}`,
    from,
    asked,
    bytes: () => [...proxy.open].reduce(add, { ...closed }),
  });
}

function httpServer(kind, certificate) {
  const options = { maxHeaderSize: 2 ** 20, keepAliveTimeout: 60_000 };
  if (kind === 'http') return http.createServer(options);
  return https.createServer({ ...options, ...testPki().server, ...certificate });
}

function credentialsOf({ headers }) {
  const encoded = headers['proxy-authorization']?.split(' ')[1];
  return encoded && Buffer.from(encoded, 'base64').toString();
}

function addressFor(from, asked) {
  return typeof from === 'function' ? from(asked) : from;
}

function relay(client, { port, from, onOpen, onFailure }) {
  const origin = net.connect({ host: '127.0.0.1', port, localAddress: from, noDelay: true });
  let isOpen = false;
  origin.on('connect', () => {
    isOpen = true;
    onOpen();
    client.pipe(origin).pipe(client);
  });
  origin.on('error', () => (isOpen ? client.destroy() : onFailure()));
  client.on('error', () => {}).on('close', () => origin.destroy());
}

function tunnel({ from, answer }, isDealtWith, request, client) {
  client.on('error', () => {});
  const [, host, port] = /^(.*):(\d+)$/.exec(request.url);
  const asked = { host, port: Number(port), credentials: credentialsOf(request), isTunnel: true };
  if (isDealtWith(asked, client)) return client.resume().on('end', () => client.destroy());
  relay(client, {
    port,
    from: addressFor(from, asked),
    onOpen: () => writeInPieces(client, answer),
    onFailure: () => client.resume().end('HTTP/1.1 502 Bad Gateway\r\n\r\n'),
  });
}

function writeInPieces(socket, [first, ...rest]) {
  socket.write(first);
  if (rest.length > 0) setTimeout(writeInPieces, 10, socket, rest);
}

function forward(from, isDealtWith, request, response) {
  const [, host, port, path] = /^http:\/\/([^/]*):(\d+)(.*)$/.exec(request.url) ?? [];
  const asked = { host, port: Number(port), credentials: credentialsOf(request), isTunnel: false };
  if (isDealtWith(asked, request.socket)) return;
  if (!port) return response.writeHead(502).end();
  const headers = request.rawHeaders.filter((_, at, all) => !/^proxy-/i.test(all[at - (at % 2)]));
  const route = {
    host: '127.0.0.1',
    port,
    localAddress: addressFor(from, asked),
    agent: false,
    maxHeaderSize: 2 ** 20,
  };
  const onward = http.request({ ...route, method: request.method, path, headers });
  onward.on('response', (answer) => {
    response.sendDate = false;
    response.writeHead(answer.statusCode, answer.statusMessage, answer.rawHeaders);
    answer.on('error', () => response.destroy()).pipe(response);
  });
  onward.on('error', () => response.destroy());
  response.on('close', () => onward.destroy());
  request.pipe(onward);
}

function socksServer(from, isDealtWith) {
  return net.createServer({ noDelay: true }, async (client) => {
    const next = () => new Promise((resolve) => client.once('data', resolve));
    const greeting = await next();
    const isSocks4 = greeting[0] === 4;
    const asked = isSocks4 ? readSocks4(greeting) : await negotiateSocks5(client, greeting, next);
    if (isDealtWith({ ...asked, isTunnel: true }, client)) return;
    const reply = (ok) =>
      Buffer.from(
        isSocks4 ? [0, ok ? 90 : 91, 0, 0, 0, 0, 0, 0] : [5, ok ? 0 : 5, 0, 1, 0, 0, 0, 0, 0, 0],
      );
    relay(client, {
      port: asked.port,
      from,
      onOpen: () => client.write(reply(true)),
      onFailure: () => client.end(reply(false)),
    });
  });
}

function readSocks4(request) {
  const [credentials, name] = request.subarray(8).toString().split('\0');
  return {
    host: name || request.subarray(4, 8).join('.'),
    port: request.readUInt16BE(2),
    credentials,
  };
}

async function negotiateSocks5(client, greeting, next) {
  const hasPassword = greeting.subarray(2).includes(2);
  client.write(Buffer.from([5, hasPassword ? 2 : 0]));
  let credentials;
  if (hasPassword) {
    const login = await next();
    const userEnd = 2 + login[1];
    credentials = `${login.subarray(2, userEnd)}:${login.subarray(userEnd + 1)}`;
    client.write(Buffer.from([1, 0]));
  }
  const request = await next();
  const host =
    request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join('.');
  return { host, port: request.readUInt16BE(request.length - 2), credentials };
}

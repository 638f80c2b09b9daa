// Clients that go through a daemon, with certificate checks on. `proxy` is `{ proxyUrl, caCert }`.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { defer } from './cleanup.js';

export const basic = (credentials) => `Basic ${Buffer.from(credentials).toString('base64')}`;

/** `onSocket` takes over the closing of the socket, which otherwise happens when the test ends. */
export function dialProxy({ proxyUrl, onSocket = (socket) => defer(() => socket.destroy()) }) {
  const socket = net.connect({ host: '127.0.0.1', port: new URL(proxyUrl).port, noDelay: true });
  onSocket(socket);
  return socket.on('error', () => {});
}

/** Sends CONNECT. Resolves to `{ socket, status, headers }`, whatever the status. */
export async function connect(proxy, authority, headers = {}) {
  const createConnection = () => dialProxy(proxy);
  const request = http.request({ method: 'CONNECT', path: authority, headers, createConnection });
  const [response, socket, head] = await once(request.end(), 'connect');
  socket.unshift(head);
  return { socket, status: response.statusCode, headers: response.headers };
}

/** A socket to the URL's origin through CONNECT, with TLS if the URL is https. */
export async function openTunnel(proxy, url, { alpn = 'http/1.1', user, ...tlsOptions } = {}) {
  const { protocol, hostname, port } = new URL(url);
  const isSecure = protocol === 'https:';
  const headers = user ? { 'Proxy-Authorization': basic(user) } : {};
  const authority = `${hostname}:${port || (isSecure ? 443 : 80)}`;
  const { socket, status } = await connect(proxy, authority, headers);
  if (status !== 200) throw new Error(`CONNECT was answered ${status}`);
  if (!isSecure) return socket;

  const host = hostname.replace(/^\[|\]$/g, '');
  const trust = tlsOptions.ca || tlsOptions.secureContext ? {} : { ca: readFileSync(proxy.caCert) };
  const names = { host, servername: net.isIP(host) ? undefined : host };
  const secure = tls.connect({ socket, ...names, ...trust, ALPNProtocols: [alpn], ...tlsOptions });
  await once(secure, 'secureConnect');
  return secure.on('error', () => {});
}

export async function openHttp2(proxy, url, { http2: sessionOptions, ...options } = {}) {
  // HTTP/2 always comes over TLS. For a plain site, only its :scheme says http.
  const socket = await openTunnel(proxy, url.replace(/^http:/, 'https:'), {
    ...options,
    alpn: 'h2',
  });
  const roomy = {
    maxSendHeaderBlockLength: 2 ** 20,
    maxHeaderListPairs: 1000,
    settings: { maxHeaderListSize: 2 ** 20 },
    ...sessionOptions,
  };
  const session = http2.connect(new URL(url).origin, { ...roomy, createConnection: () => socket });
  return session.on('error', () => {});
}

/**
 * Starts a request, and resolves at the response's head to `{ status, headers, rawHeaders, stream,
 * interim, trailers() }`. Options: `method`, `headers`, `body` (text, bytes or a stream), `user`
 * (proxy credentials), `version` (1 or 2) and `over` (a socket or HTTP/2 session to use again).
 */
export function open(proxy, url, options = {}) {
  const path = url.replace(/^\w+:\/\/[^/]*/, '') || '/';
  return (options.version === 2 ? openOverHttp2 : openOverHttp1)(proxy, url, { path, ...options });
}

/** As `open`, with `body` and `text` read whole. Rejects if the body is cut short. */
export async function request(proxy, url, options = {}) {
  const response = await open(proxy, url, options);
  const body = await buffer(response.stream);
  // Node ends an HTTP/2 stream that was reset as if it were whole.
  if (response.stream.rstCode) throw new Error(`the stream was reset (${response.stream.rstCode})`);
  if (!options.over) response.hangUp();
  return { ...response, body, text: body.toString() };
}

function send(outgoing, body) {
  if (body?.pipe) body.pipe(outgoing);
  else if (!outgoing.writableEnded) outgoing.end(body);
}

async function openOverHttp1(proxy, url, { method = 'GET', path, headers, body, user, over }) {
  const isAbsolute = url.startsWith('http:') && !over;
  const socket = over ?? (isAbsolute ? dialProxy(proxy) : await openTunnel(proxy, url, { user }));
  const outgoing = http.request({
    method,
    path: isAbsolute ? url : path,
    headers: {
      Host: new URL(url).host,
      Connection: 'keep-alive',
      ...(user && isAbsolute && { 'Proxy-Authorization': basic(user) }),
      ...(body !== undefined && !body.pipe && { 'Content-Length': Buffer.byteLength(body) }),
      ...headers,
    },
    maxHeaderSize: 2 ** 20,
    createConnection: () => socket,
  });
  const interim = [];
  outgoing.on('information', ({ statusCode, headers }) =>
    interim.push({ status: statusCode, headers }),
  );
  outgoing.on('error', () => {});
  send(outgoing, body);
  const [stream] = await once(outgoing, 'response');
  return {
    status: stream.statusCode,
    reason: stream.statusMessage,
    headers: stream.headers,
    rawHeaders: stream.rawHeaders,
    stream: stream.on('error', () => {}),
    interim,
    trailers: () => stream.trailers,
    hangUp: () => socket.destroy(),
  };
}

async function openOverHttp2(proxy, url, { method = 'GET', path, headers, body, user, over }) {
  const session = over ?? (await openHttp2(proxy, url, { user }));
  const fields = { ':method': method, ':path': path, ...headers };
  const stream = session.request(fields, { endStream: body === undefined });
  const interim = [];
  let trailers = {};
  stream.on('headers', (fields) => interim.push({ status: fields[':status'], headers: fields }));
  stream.on('trailers', (fields) => (trailers = fields));
  send(stream, body);
  const [answer, rawHeaders] = await new Promise((resolve, reject) => {
    stream.on('response', (fields, flags, raw) => resolve([fields, raw])).on('error', reject);
    stream.on('close', () => reject(new Error(`the stream was reset (${stream.rstCode})`)));
  });
  return {
    status: answer[':status'],
    headers: answer,
    rawHeaders,
    stream,
    interim,
    trailers: () => trailers,
    hangUp: () => session.destroy(),
  };
}

/** Writes Latin-1 text, and resolves to what comes back until `until` matches or the socket closes. */
export function converse(socket, text, until) {
  return new Promise((resolve) => {
    let received = '';
    const finish = () => {
      socket.off('data', onData).off('close', finish).off('end', finish).pause();
      resolve(received);
    };
    const onData = (chunk) => {
      received += chunk.toString('latin1');
      if (until?.test(received)) finish();
    };
    socket.on('data', onData).on('close', finish).on('end', finish).resume();
    if (text) socket.write(text, 'latin1');
  });
}

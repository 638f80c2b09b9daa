// An origin that reads each connection's handshakes, as a bot detector does.
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { calculateJa4, isGREASE, readTlsClientHello } from 'read-tls-client-hello';
import { serve } from '../support/origins.js';

/** Padding, and what only a resumed handshake has. One client sends these or not. */
const VARYING_EXTENSIONS = [21, 35, 41, 42];
const FRAME = { headers: 1, priority: 2, settings: 4, windowUpdate: 8 };
const PRIORITY_FLAG = 0x20;
const [PREFACE_BYTES, FRAME_HEAD_BYTES] = [24, 9];

function describeHello(hello) {
  const extensions = hello.extensions.filter(({ id }) => !VARYING_EXTENSIONS.includes(id));
  const grease = hello.cipherSuites.some(isGREASE) ? 'GREASE' : 'no GREASE';
  return `${calculateJa4({ ...hello, extensions })} ${grease}`;
}

/** The frames up to the first HEADERS. Its weight goes by what is asked for, and is left out. */
function describePreface(bytes) {
  const parts = [];
  for (let at = PREFACE_BYTES; ;) {
    const [type, flags] = bytes.subarray(at + 3);
    const end = at + FRAME_HEAD_BYTES + bytes.readUIntBE(at, 3);
    const payload = bytes.subarray(at + FRAME_HEAD_BYTES, end);
    if (type === FRAME.headers) {
      const exclusive = payload[0] & 0x80 ? 'exclusive' : 'shared';
      return [...parts, flags & PRIORITY_FLAG ? `${exclusive} priority` : 'no priority'].join(' ');
    }
    const isTelling = [FRAME.settings, FRAME.windowUpdate, FRAME.priority].includes(type);
    if (isTelling && payload.length > 0) parts.push(`${type}:${payload.toString('hex')}`);
    at = end;
  }
}

/** The socket as a stream, with `onChunk` told of all that arrives. */
function tap(socket, onChunk) {
  const tapped = new Duplex({
    read: () => socket.resume(),
    write: (chunk, _, done) => socket.write(chunk, () => done()),
    final: (done) => socket.end(() => done()),
  });
  socket.on('close', () => tapped.destroy());
  socket.on('data', (chunk) => {
    onChunk(chunk);
    if (!tapped.push(chunk)) socket.pause();
  });
  return tapped;
}

/**
 * As `startOrigin`, for the kinds `h2` and `tls`. A request also has its connection's `handshake`:
 * the JA4, whether there is GREASE, and over HTTP/2 the preface, priority and order of pseudo-headers.
 */
export async function startObservingOrigin(kind, handle, certificate) {
  const hellos = new Map();
  const requests = [];
  const peerOf = (socket) => `${socket.remoteAddress} ${socket.remotePort}`;

  const ALPNProtocols = kind === 'h2' ? ['h2', 'http/1.1'] : ['http/1.1'];
  const secure = tls.createServer({ ...certificate, ALPNProtocols }, (socket) => {
    socket.on('error', () => {});
    const from = socket.remoteAddress;
    const hello = hellos.get(peerOf(socket));
    const answer = async (request, response, handshake) => {
      const { method, url, headers, httpVersion } = request;
      const noted = { method, url, headers, httpVersion, from, handshake };
      requests.push(noted);
      noted.body = await buffer(request).catch(() => undefined);
      if (noted.body && !request.aborted) handle(request, response, noted);
    };

    if (socket.alpnProtocol !== 'h2') {
      return http
        .createServer({ keepAliveTimeout: 60_000 }, (...exchange) => answer(...exchange, hello))
        .on('upgrade', (request, ...rest) => {
          origin.server.emit('upgrade', Object.assign(request, { handshake: hello }), ...rest);
        })
        .emit('connection', socket);
    }
    const received = [];
    let preface;
    const tapped = tap(socket, (chunk) => preface ?? received.push(chunk));
    http2
      .createServer((request, response) => {
        preface ??= describePreface(Buffer.concat(received));
        const order = request.rawHeaders.filter((name, at) => at % 2 === 0 && name[0] === ':');
        answer(request, response, `${hello} ${preface} ${order.join('')}`);
      })
      .emit('connection', tapped);
  });

  const origin = await serve(
    net.createServer({ noDelay: true }, async (socket) => {
      const hello = await readTlsClientHello(socket).catch(() => undefined);
      if (!hello) return socket.destroy();
      hellos.set(peerOf(socket), describeHello(hello));
      secure.emit('connection', socket);
    }),
  );
  return Object.assign(origin, { requests });
}

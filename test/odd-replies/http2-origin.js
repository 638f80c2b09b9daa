// An origin that writes HTTP/2 frames by hand, as Node's server would refuse to send odd ones.
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { serve } from '../support/origins.js';
import { testPki } from '../support/pki.js';

const [DATA, HEADERS, RESET, SETTINGS, PING, WINDOW_UPDATE] = [0, 1, 3, 4, 6, 8];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const PREFACE_BYTES = 24;
const HEAD_BYTES = 9;

function frame(type, flags, stream, payload = '') {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(stream, 5);
  return Buffer.concat([head, Buffer.from(payload, 'latin1')]);
}

/** RFC 7541 section 6.2.2, for short names and values. */
const literal = (field) =>
  `\0${field.map((text) => String.fromCharCode(text.length) + text).join('')}`;

const fieldsFrame = (stream, fields, flags = 0) =>
  frame(HEADERS, END_HEADERS | flags, stream, fields.map(literal).join(''));

/** Chromium drops what it has not yet parsed of a page when that fails, so a cut comes late. */
async function answerInHttp2(socket, stream, reply) {
  const { status = '200', fields = [], body, hints, trailers, cut } = reply;
  const frames = [
    hints && fieldsFrame(stream, [[':status', '103'], ...hints]),
    fieldsFrame(stream, [[':status', status], ...fields]),
    frame(DATA, trailers || cut ? 0 : END_STREAM, stream, body),
    trailers && fieldsFrame(stream, trailers, END_STREAM),
  ];
  socket.write(Buffer.concat(frames.filter(Boolean)));
  if (!cut) return;
  await sleep(300);
  if (cut === 'reset') socket.write(frame(RESET, 0, stream, '\0\0\0\x02'));
  else socket.destroy();
}

function answerInHttp1(socket, { status = '200', fields = [], body }) {
  const lines = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  socket.end(`HTTP/1.1 ${status} Fine\r\n${lines}Connection: close\r\n\r\n${body}`, 'latin1');
}

function onFrames(socket, handle) {
  let [bytes, at] = [Buffer.alloc(0), PREFACE_BYTES];
  socket.on('data', (chunk) => {
    bytes = Buffer.concat([bytes, chunk]);
    while (at + HEAD_BYTES <= bytes.length) {
      const end = at + HEAD_BYTES + bytes.readUIntBE(at, 3);
      if (end > bytes.length) return;
      const payload = bytes.toString('latin1', at + HEAD_BYTES, end);
      handle(bytes[at + 3], bytes.readUInt32BE(at + 5), payload);
      at = end;
    }
  });
}

/**
 * Gives `replyTo(version)` to each request, over HTTP/2 or HTTP/1.1; nothing leaves it waiting.
 * `asked` lists the versions of the requests.
 */
export async function startFrameOrigin(replyTo) {
  const asked = [];
  const next = (version) => replyTo(version, asked.push(version));
  const options = { ...testPki().server, ALPNProtocols: ['h2', 'http/1.1'] };
  const server = createServer(options, (socket) => {
    socket.on('error', () => {});
    if (socket.alpnProtocol !== 'h2')
      return socket.once('data', () => answerInHttp1(socket, next(1)));
    socket.write(Buffer.concat([frame(SETTINGS, 0, 0), frame(SETTINGS, ACK, 0)]));
    onFrames(socket, (type, stream, payload) => {
      if (type === PING) socket.write(frame(PING, ACK, 0, payload));
      const reply = type === HEADERS && next(2);
      if (reply) answerInHttp2(socket, stream, reply);
    });
  });
  return { url: `https://localhost:${(await serve(server)).port}`, asked };
}

/**
 * Invites a large upload, starts a head that it never ends, and stops reading. `onStalled` gets the
 * TCP socket.
 */
export async function startStallingOrigin(onStalled) {
  const GIBIBYTE = '\x40\0\0\0';
  let tcp;
  const server = createServer({ ...testPki().server, ALPNProtocols: ['h2'] }, (socket) => {
    socket.on('error', () => {});
    socket.write(frame(SETTINGS, 0, 0, `\0\x04${GIBIBYTE}`));
    socket.write(Buffer.concat([frame(SETTINGS, ACK, 0), frame(WINDOW_UPDATE, 0, 0, GIBIBYTE)]));
    onFrames(socket, (type, stream) => {
      if (type !== HEADERS) return;
      socket.write(
        frame(HEADERS, 0, stream, literal([':status', '200']) + literal(['x-mark', 'a'])),
      );
      socket.pause();
      onStalled(tcp);
    });
  });
  server.on('connection', (socket) => (tcp = socket));
  return { url: `https://localhost:${(await serve(server)).port}`, hangUp: () => tcp.destroy() };
}

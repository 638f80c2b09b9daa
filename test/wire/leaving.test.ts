import { once } from 'node:events';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { connect, converse, dialProxy, openTunnel } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';

const URL = 'https://localhost';
const HTTP2_PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';

function clientHello() {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (hello) => resolve(hello.toString('latin1')) });
    tls.connect({ socket, servername: 'localhost' });
  });
}

const outside = async (daemon) => {
  const socket = dialProxy(daemon);
  await once(socket, 'connect');
  return socket;
};
const inside = async (daemon) => (await connect(daemon, 'localhost:443')).socket;
const inTls = (alpn) => (daemon) => openTunnel(daemon, URL, { alpn });
const hello = await clientHello();

test.each([
  ['before a request', outside, ''],
  ['within a CONNECT', outside, 'CONNECT localhost:443 HT'],
  ['after a CONNECT', inside, ''],
  ['within its ClientHello', inside, hello.slice(0, 40)],
  ['after its ClientHello', inside, hello],
  ['within a plain request in a tunnel', inside, 'GET / HTTP/1.1\r\nHo'],
  ['after the handshake for HTTP/1', inTls('http/1.1'), ''],
  ['within a request over TLS', inTls('http/1.1'), 'GET / HTTP/1.1\r\nHo'],
  ['after the handshake for HTTP/2', inTls('h2'), ''],
  ['after the HTTP/2 preface', inTls('h2'), HTTP2_PREFACE],
])('a client that leaves %s is let go, with no timer to wait for', async (_, reach, last) => {
  const socket = await reach(await startDaemon());
  void converse(socket.end(last, 'latin1'));
  await expect.poll(() => socket.readableEnded || socket.destroyed).toBe(true);
});

import { createServer } from 'node:http2';
import net from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import * as hello from 'read-tls-client-hello';
import { expect, test } from 'vitest';
import { startChromium } from '../support/browsers.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { serve } from '../support/origins.js';
import { testPki } from '../support/pki.js';

const CHROMIUM_156 = 't13d1517h2_8daaf6152771_cb7bf5808d99';
const CHROMIUM_156_LESS_COMPRESSION = 't13d1516h2_8daaf6152771_82c2c42ad8e5';
const COMPRESS_CERTIFICATE = 27;
const [SETTINGS, WINDOW_UPDATE] = [4, 8];
const PREFACE_BYTES = 24;

/** The client's first SETTINGS and WINDOW_UPDATE, as fingerprinters write them. */
function describeFrames(bytes: Buffer) {
  const payloads = new Map();
  for (let at = PREFACE_BYTES; at + 9 <= bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
    const payload = bytes.subarray(at + 9, at + 9 + bytes.readUIntBE(at, 3));
    if (!payloads.has(bytes[at + 3])) payloads.set(bytes[at + 3], payload);
  }
  const settings = payloads.get(SETTINGS);
  const pairs = Array.from({ length: settings.length / 6 }, (_, n) => {
    return `${settings.readUInt16BE(n * 6)}:${settings.readUInt32BE(n * 6 + 2)}`;
  });
  return `${pairs.join(';')}|${payloads.get(WINDOW_UPDATE)?.readUInt32BE(0)}`;
}

/** A site that notes how its first visitor's handshakes look. */
async function startObserver() {
  const seen = {};
  const received = [];
  const site = createServer().on('request', ({ rawHeaders }, response) => {
    seen.http2 ??= describeFrames(Buffer.concat(received));
    seen.pseudoHeaders ??= rawHeaders.filter((text, at) => at % 2 === 0 && text.startsWith(':'));
    response.end('seen');
  });
  const secure = tls.createServer({ ...testPki().server, ALPNProtocols: ['h2'] }, (socket) => {
    socket.on('error', () => {});
    const tapped = new Duplex({
      read() {},
      write: (chunk, _, done) => socket.write(chunk, () => done()),
    });
    socket.on('data', (chunk) => received.push(chunk) && tapped.push(chunk));
    site.emit('connection', tapped);
  });
  const { port } = await serve(
    net.createServer(async (socket) => {
      const clientHello = await hello.readTlsClientHello(socket).catch(() => undefined);
      seen.ja4 ??= clientHello && hello.calculateJa4(clientHello);
      seen.ciphers ??= clientHello?.cipherSuites.filter((suite) => !hello.isGREASE(suite));
      seen.extensions ??= clientHello?.extensions.map(({ id }) => id);
      secure.emit('connection', socket);
    }),
  );
  return { url: `https://localhost:${port}/`, seen };
}

async function seenThrough(flags) {
  const daemon = await startDaemon({}, flags);
  const { url, seen } = await startObserver();
  await request(daemon, url);
  return { ...seen, fidelity: daemon.fingerprint };
}

describeWith(['chromium'], `our handshake on Node ${process.versions.node}`, () => {
  test("is compared with the installed Chromium's", async () => {
    const { url, seen: chromium } = await startObserver();
    const browser = await startChromium();
    await (await browser.newPage({ ignoreHTTPSErrors: true })).goto(url);
    const ours = await seenThrough({});

    expect([ours.http2, ours.pseudoHeaders]).toEqual([chromium.http2, chromium.pseudoHeaders]);
    const [major, minor] = process.versions.node.split('.').map(Number);
    const canImpersonate = major > 24 || (major === 24 && minor >= 15);
    const lacksCompression = !ours.extensions.includes(COMPRESS_CERTIFICATE);
    const mayLackCompression =
      process.config.variables.node_shared_openssl || !tls.getCertificateCompressionAlgorithms;
    if (canImpersonate && mayLackCompression && lacksCompression) {
      expect([ours.fidelity, ours.ja4, ours.ciphers]).toEqual([
        'close',
        CHROMIUM_156_LESS_COMPRESSION,
        chromium.ciphers,
      ]);
    } else if (canImpersonate) {
      expect([ours.fidelity, ours.ja4, ours.ciphers]).toEqual([
        'exact',
        CHROMIUM_156,
        chromium.ciphers,
      ]);
      if (browser.version().startsWith('156.')) expect(ours.ja4).toBe(chromium.ja4);
    } else {
      // This OpenSSL always adds the renegotiation signal to the ciphers.
      expect([ours.fidelity, ours.ciphers]).toEqual(['tuned', [...chromium.ciphers, 0x00ff]]);
    }

    const stock = await seenThrough({ fingerprint: 'node' });
    expect(stock.ciphers).not.toEqual(ours.ciphers);
    expect(stock.http2).not.toBe(chromium.http2);
  });
});

import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readCertificates } from '../../src/certs/pem.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile, writeTemp } from '../support/pki.js';

const der = () => new X509Certificate(readFileSync(testCaFile())).raw;

test('a root in DER is trusted upstream', async () => {
  const daemon = await startDaemon({}, { upstreamCa: writeTemp('root.cer', der()) });
  expect((await request(daemon, (await startOrigin('tls')).url)).status).toBe(200);
});

test('other DER, and DER where clients need PEM, is refused as what it is', async () => {
  const upstreamCa = writeTemp('root.cer', der().subarray(0, 99));
  await expect(startDaemon({}, { upstreamCa })).rejects.toThrow('is DER, but no certificate');
  await expect(readCertificates(writeTemp('ca.cer', der()))).rejects.toThrow('must be PEM');
});

import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { expect, test, vi } from 'vitest';
import { openAuthority } from '../../src/certs/authority.js';
import { launch } from '../../src/client/launch.js';
import * as files from '../../src/common/files.js';
import { defer, tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { spawnDaemon, startCli, startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { makeCertificate, testCaFile, testPki, writeTemp } from '../support/pki.js';

/** The certificates in a text, whatever its line lengths. */
const certificatesIn = (pem: string) =>
  pem.replaceAll(/\s/g, '').match(/(?<=BEGINCERTIFICATE-----)[^-]+/g);
const read = (path: string) => certificatesIn(readFileSync(path, 'utf8'));
const withPublicRoots = (...pems: string[]) =>
  certificatesIn([...pems, ...new Set(rootCertificates)].join(''));

async function printedBundle(args: string[], env = {}) {
  const { code, stdout, stderr } = await startCli(['ca', '--bundle', ...args], env).exited;
  expect(code, stderr).toBe(0);
  return stdout.trim();
}

test("a client with launch()'s bundle accepts a host that is intercepted and one that is tunnelled", async () => {
  const { port } = await startOrigin();
  const proxy = await launch({ upstreamCa: testCaFile(), tunnel: [{ hosts: ['127.0.0.1'] }] });
  defer(() => proxy.close());
  const withBundle = { proxyUrl: proxy.proxyUrl, caCert: proxy.caBundle };

  expect((await request(withBundle, `https://localhost:${port}/`)).status).toBe(200);
  expect((await request(withBundle, `https://127.0.0.1:${port}/`)).status).toBe(200);
  await expect(request(proxy, `https://127.0.0.1:${port}/`)).rejects.toThrow(/certificate/);
  expect(await proxy.caBundlePem()).toBe(readFileSync(proxy.caBundle, 'utf8'));
});

test("the ready line and `ca --bundle` give the running daemon's bundle", async () => {
  const inherited = await makeCertificate({ isCa: true });
  const daemon = await spawnDaemon([], {
    NODE_EXTRA_CA_CERTS: writeTemp('company.pem', inherited.cert),
  });
  const caPem = await daemon.client.caPem();
  const asking = ['--admin-port', new URL(daemon.adminUrl).port];

  expect(read(daemon.caBundle)).toEqual(withPublicRoots(caPem, testPki().ca.cert, inherited.cert));
  expect(await printedBundle(asking)).toBe(daemon.caBundle);
  const withOtherRoots = await printedBundle([...asking, '--upstream-ca', testCaFile()]);
  expect(read(withOtherRoots)).toEqual(withPublicRoots(caPem, testPki().ca.cert));
});

test('daemons that share a read-only CA folder each have their own roots', async () => {
  const caDir = tempDir();
  const { chainPem } = await openAuthority({ caDir });
  chmodSync(caDir, 0o500);
  defer(() => chmodSync(caDir, 0o700));
  const other = await makeCertificate({ isCa: true });
  const dataDir = tempDir();

  const first = await startDaemon({}, { caDir, dataDir });
  const second = await startDaemon({}, { caDir, upstreamCa: writeTemp('other.pem', other.cert) });
  const printed = await printedBundle(['--ca-dir', caDir, '--data-dir', dataDir]);

  expect(read(first.caBundle)).toEqual(withPublicRoots(chainPem, testPki().ca.cert));
  expect(read(second.caBundle)).toEqual(withPublicRoots(chainPem, other.cert));
  expect(read(printed)).toEqual(withPublicRoots(chainPem));
  expect(readdirSync(caDir).sort()).toEqual(['ca.key', 'ca.pem']);
});

test("the bundle has the chain of the user's own CA, and not a key from the same file", async () => {
  const root = await makeCertificate({ isCa: true });
  const { cert, key } = await makeCertificate({ isCa: true, issuer: root });
  const both = writeTemp('own.pem', key + cert + root.cert);
  const { caBundle } = await startDaemon({}, { caCert: both, caKey: both });

  expect(read(caBundle)).toEqual(withPublicRoots(cert, root.cert, testPki().ca.cert));
  expect(readFileSync(caBundle, 'utf8')).not.toContain('PRIVATE KEY');
});

test('a daemon that cannot write the bundle starts, and says so', async () => {
  const caDir = tempDir();
  await openAuthority({ caDir });
  const full = Object.assign(new Error('no space'), { code: 'ENOSPC' });
  const writing = vi.spyOn(files, 'createFileOnce').mockRejectedValue(full);
  const daemon = await startDaemon({}, { caDir }).finally(() => writing.mockRestore());

  expect(daemon.caBundle).toBe(daemon.caCert);
  expect(
    daemon.logs.find(({ msg }) => /cannot write the CA bundle .*ENOSPC/.test(msg)),
  ).toMatchObject({ level: 40 });
  const printed = await printedBundle(['--admin-port', new URL(daemon.adminUrl).port]);
  expect(read(printed)).toEqual(withPublicRoots(await daemon.client.caPem()));
});

test('`ca --bundle` names a data folder in which it cannot write', async () => {
  const dataDir = join(writeTemp('file', ''), 'data');
  const args = ['ca', '--bundle', '--ca-dir', tempDir(), '--data-dir', dataDir];
  expect(await startCli(args).exited).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(/cannot write the CA bundle .*ENOTDIR; give another --data-dir/),
  });
});

import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { openAuthority } from '../../src/certs/authority.js';
import { LeafCertificates } from '../../src/certs/leaf-certificates.js';
import { planTrust } from '../../src/certs/trust-plan.js';
import { DAY_MS } from '../../src/common/time.js';
import { tempDir } from '../support/cleanup.js';
import { openTunnel } from '../support/clients.js';
import { startCli, startDaemon, useSharedDaemon } from '../support/daemon.js';
import { makeCertificate, writeTemp } from '../support/pki.js';
import { requires } from '../support/requirements.js';

const shared = useSharedDaemon();
function openssl(...args) {
  requires('openssl');
  return execFileSync('openssl', args, { encoding: 'utf8', stdio: 'pipe' });
}

const ownCa = ({ cert, key }) => ({
  caCert: writeTemp('ca.pem', cert),
  caKey: writeTemp('ca.key', key),
});

describe('leaves', () => {
  test('have positive, minimal and unique serials, and pass a strict check', async () => {
    const dir = tempDir();
    const authority = await openAuthority({ caDir: dir });
    const leaves = new LeafCertificates(authority);
    const serials = new Set();
    const files = Array.from({ length: 2_000 }, (_, n) => {
      const pem = leaves.issue(`h${n}.test`);
      serials.add(new X509Certificate(pem).serialNumber);
      writeFileSync(join(dir, `${n}`), pem);
      return join(dir, `${n}`);
    });
    expect(
      [...serials].filter((serial) => /^(0[1-9A-F]|[1-7].)[0-9A-F]+$/.test(serial)),
    ).toHaveLength(2_000);
    const strictly = [
      '-x509_strict',
      '-purpose',
      'sslserver',
      '-CAfile',
      authority.certificatePath,
    ];
    expect(openssl('verify', ...strictly, ...files).match(/: OK/g)).toHaveLength(2_000);
  });

  const longest = `${`${'a'.repeat(61)}.`.repeat(4)}bcdef`;
  test.each([
    longest,
    'under_score.test',
    'bücher.test',
    'UPPER.test',
    'dot.test.',
    '127.0.0.1',
    '[::1]',
  ])('are accepted for %s', async (host) => {
    expect((await openTunnel(shared, `https://${host}/`)).authorized).toBe(true);
  });

  test('are backdated, last under 398 days, and are made again as they age', async () => {
    const leaves = new LeafCertificates(await openAuthority({ caDir: tempDir() }));
    const { validFrom, validTo } = new X509Certificate(leaves.issue('a.test'));
    expect(Date.now() - Date.parse(validFrom)).toBeGreaterThan(2 * 3_600_000);
    expect(Date.parse(validTo) - Date.parse(validFrom)).toBeLessThan(398 * DAY_MS);
    const first = leaves.contextFor('a.test');
    expect(leaves.contextFor('a.test', Date.now() + DAY_MS)).toBe(first);
    expect(leaves.contextFor('a.test', Date.parse(validTo) - DAY_MS)).not.toBe(first);
  });
});

describe('the CA', () => {
  test('is one and whole when several processes make it at once, with a private key', async () => {
    const dir = join(tempDir(), 'certs');
    const runs = await Promise.all(
      [1, 2, 3].map(() => startCli(['ca', '--spki', '--ca-dir', dir]).exited),
    );
    const { spki, certificatePath } = await openAuthority({ caDir: dir });
    expect(runs.map(({ stdout }) => stdout)).toEqual(Array(3).fill(`${spki}\n`));
    expect(statSync(join(dir, 'ca.key')).mode & 0o777).toBe(0o600);
    expect((await startCli(['ca', '--ca-dir', dir]).exited).stdout).toBe(`${certificatePath}\n`);
  });

  test.each([
    ['RSA in PKCS#1', ['genrsa', '-traditional', '2048']],
    ['RSA in PKCS#8', ['genrsa', '2048']],
    ['P-384 in SEC1', ['ecparam', '-genkey', '-name', 'secp384r1']],
  ])("may be the user's own: %s", async (_, makeKey) => {
    const key = openssl(...makeKey);
    const subject = ['-utf8', '-subj', '/O=Bücher/CN=Own CA'];
    const cert = openssl('req', '-x509', '-key', writeTemp('key', key), ...subject);
    const daemon = await startDaemon({}, ownCa({ cert: cert.replaceAll('\n', '\r\n'), key }));
    expect((await openTunnel(daemon, 'https://a.test/', { ca: cert })).authorized).toBe(true);
    expect(await daemon.client.caPem()).toBe(cert);
  });

  test('is refused, with the cause, if it cannot serve', async () => {
    const good = await makeCertificate({ isCa: true });
    const faults = [
      [await makeCertificate({ isCa: true, days: 0 }), /expired on/],
      [await makeCertificate(), /CA:TRUE/],
      [{ ...good, key: (await makeCertificate()).key }, /does not belong to the key/],
      [{ ...good, cert: 'text' }, /no PEM certificate/],
      [{ ...good, key: 'text' }, /no PEM private key/],
    ];
    for (const [files, cause] of faults)
      await expect(openAuthority(ownCa(files))).rejects.toThrow(cause);
  });

  test('is kept across restarts', async () => {
    const dataDir = tempDir();
    const first = await startDaemon({}, { dataDir });
    const pem = readFileSync(first.caCert, 'utf8');
    await first.close();
    expect(await (await startDaemon({}, { dataDir })).client.caPem()).toBe(pem);
  });
});

describe('trust stores', () => {
  const file = { path: '/my ca/ca.pem', thumbprint: 'ABCDEF0123' };
  const commands = (action, platform, present) =>
    planTrust(action, file, {
      platform,
      home: '/home/u',
      exists: (path) => present.includes(path),
      list: (folder) => (folder.endsWith('/.mozilla/firefox') ? ['profile'] : []),
    }).flatMap((step) => step.commands);

  test('on macOS are the login keychain', () => {
    expect(commands('install', 'darwin', [])).toEqual([
      expect.arrayContaining(['add-trusted-cert', file.path]),
    ]);
    expect(commands('uninstall', 'darwin', [])).toEqual([
      expect.arrayContaining(['delete-certificate', 'ABCDEF0123']),
    ]);
  });

  test.each([
    'snap/chromium/current/.pki/nssdb',
    'snap/chromium/current/.local/share/pki/nssdb',
    '.var/app/org.mozilla.firefox/.mozilla/firefox/profile',
  ])('include ~/%s if it is there', (folder) => {
    const store = `sql:/home/u/${folder}`;
    expect(commands('install', 'linux', [`/home/u/${folder}/cert9.db`]).flat()).toContain(store);
    expect(commands('install', 'linux', []).flat()).not.toContain(store);
  });

  test("on Linux are the system's, Chromium's and each Firefox profile's", () => {
    const present = [
      '/etc/pki/ca-trust/source/anchors',
      '/home/u/.mozilla/firefox/profile/cert9.db',
    ];
    const lines = commands('install', 'linux', present).map((command) => command.join(' '));
    expect(lines).toEqual(
      expect.arrayContaining([
        'update-ca-trust extract',
        expect.stringMatching(/^certutil -d sql:\/home\/u\/.pki\/nssdb -A/),
        expect.stringMatching(/^certutil -d sql:\/home\/u\/.mozilla\/firefox\/profile -A/),
      ]),
    );
  });
});

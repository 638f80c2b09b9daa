import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ONLY_LOOPBACK } from '../support/browsers.js';
import { tempDir } from '../support/cleanup.js';
import { chainOf, startCli, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { firefoxPreferences } from '../support/firefox.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { findProgram, runProgram, startProgram } from '../support/programs.js';

const CLEAN = { env: { PATH: process.env.PATH } };

async function setUp(handle?, flags = {}) {
  const daemon = await startDaemon(
    { block: [ONLY_LOOPBACK], ...chainOf([await startEndProxy()]) },
    flags,
  );
  const origin = await startOrigin('h2', handle);
  return { daemon, origin, url: `https://shop.site.test:${origin.port}/` };
}

describeWith(['curl'], 'curl', () => {
  test.each(['1.1', '2'])('verifies the leaf and speaks HTTP/%s', async (version) => {
    const { daemon, url } = await setUp();
    const args = ['-sS', `--http${version}`, '--proxy', daemon.proxyUrl, '--cacert', daemon.caCert];
    const { stdout } = await runProgram('curl', [...args, '-w', ' %{http_version}', url], CLEAN);
    expect(stdout).toBe(`hello 127.0.0.2 ${version}`);
  });
});

describeWith(['python3'], "Python's urllib", () => {
  test('verifies the leaf strictly', async () => {
    const { daemon, url } = await setUp();
    const script = [
      'import ssl, sys, urllib.request',
      'context = ssl.create_default_context(cafile=sys.argv[1])',
      'context.verify_flags |= ssl.VERIFY_X509_STRICT',
      'print(urllib.request.urlopen(sys.argv[2], context=context).read().decode())',
    ].join('\n');
    const env = { ...CLEAN.env, https_proxy: daemon.proxyUrl };
    expect(await runProgram('python3', ['-c', script, daemon.caCert, url], { env })).toMatchObject({
      stdout: 'hello 127.0.0.2\n',
    });
  });
});

describeWith(['firefox-esr', 'certutil'], 'Firefox', () => {
  /** Runs `shunpike ca` with stand-ins for the programs that would change this machine's own store. */
  function changeTrust(flag: string, home: string, caDir: string) {
    const bin = tempDir();
    for (const name of ['certutil', 'mkdir']) symlinkSync(findProgram(name), join(bin, name));
    for (const name of ['sudo', 'install', 'rm', 'update-ca-certificates', 'update-ca-trust']) {
      symlinkSync(findProgram('true'), join(bin, name));
    }
    return startCli(['ca', flag, '--ca-dir', caDir], { HOME: home, PATH: bin }).exited;
  }

  test('trusts the CA once it is installed, and loads a page', async () => {
    const [home, caDir] = [tempDir(), tempDir()];
    const page = '<script>fetch("/ran/" + performance.getEntries()[0].nextHopProtocol)</script>';
    const respond = (_, response) =>
      response.writeHead(200, { 'Content-Type': 'text/html' }).end(page);
    const { daemon, origin, url } = await setUp(respond, { caDir });

    const profile = join(home, '.mozilla/firefox/test');
    mkdirSync(profile, { recursive: true });
    await runProgram('certutil', ['-d', `sql:${profile}`, '-N', '--empty-password']);
    expect(await changeTrust('--install', home, caDir)).toMatchObject({ code: 0 });

    writeFileSync(join(profile, 'user.js'), firefoxPreferences(daemon));
    const firefox = startProgram(
      'firefox-esr',
      ['--headless', '--no-remote', '--profile', profile, url],
      {
        env: { ...CLEAN.env, HOME: home },
      },
    );
    const ran = () => origin.requests.find((noted) => noted.url.startsWith('/ran/'));
    await expect
      .poll(ran, { timeout: 90_000 })
      .toMatchObject({ from: '127.0.0.2', headers: { 'sec-fetch-dest': 'empty' } });
    await firefox.kill('SIGTERM');

    const listed = async () =>
      (await runProgram('certutil', ['-d', `sql:${profile}`, '-L'])).stdout;
    expect(await listed()).toContain('shunpike-');
    await changeTrust('--uninstall', home, caDir);
    expect(await listed()).not.toContain('shunpike-');
  }, 120_000);
});

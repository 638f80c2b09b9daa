import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { open, request } from '../support/clients.js';
import { BIN, spawnDaemon, startCli } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { writeTemp } from '../support/pki.js';
import { startProgram } from '../support/programs.js';

test('flags build the chain, in order, and win over the environment', async () => {
  const pool = writeTemp('pool.txt', '10.0.0.1:1\n10.0.0.2:1:u:secret\n');
  const args = [
    '--upstream',
    `@${pool}`,
    '--upstream',
    'socks5://a.test',
    '--static-direct',
    '--max-backoffs',
    '1',
  ];
  const env = {
    SHUNPIKE_MAX_BACKOFFS: '9',
    SHUNPIKE_LEARN: 'true',
    SHUNPIKE_INSECURE_UPSTREAM: 'false',
  };
  const daemon = await spawnDaemon(args, env);
  expect(await daemon.client.getChain()).toMatchObject({
    maxBackoffs: 1,
    learn: true,
    hops: [
      { name: 'direct', proxyUrl: null },
      { proxyUrl: ['http://10.0.0.1:1', 'http://u:***@10.0.0.2:1'] },
      { proxyUrl: 'socks5://a.test:1080' },
    ],
  });
  expect(daemon.logs()).toMatchObject([{ sections: ['chain'] }, { msg: 'ready' }]);
});

test('a config file takes any password from the environment, and HTTP_PROXY is ignored', async () => {
  const [origin, proxy, unwanted] = [
    await startOrigin(),
    await startEndProxy(),
    await startEndProxy(),
  ];
  const config = `chain:\n  hops:\n    - proxyUrl: 'http://me:\${PASS}@127.0.0.1:${proxy.port}'\n`;
  const env = {
    PASS: "p%6q:@/#?'",
    HTTPS_PROXY: unwanted.url,
    all_proxy: unwanted.url,
    NO_PROXY: '*',
  };
  const daemon = await spawnDaemon(
    ['--config', writeTemp('rules.yaml', config), '--log-level', 'trace'],
    env,
  );
  await request(daemon, origin.url);
  expect([proxy.asked[0].credentials, unwanted.connections]).toEqual([`me:${env.PASS}`, 0]);
  const { stdout, stderr } = await daemon.kill('SIGTERM');
  expect([stdout.includes('6q'), stderr]).toEqual([false, '']);
});

test.each([
  [['--port', 'abc'], {}, /--port: must be a whole number/],
  [['--upstrem=http://u:secret@a.test'], {}, /unknown option '--upstrem=…'/],
  [['--upstream http://u:secret@a.test'], {}, /unknown option '--upstream …'/],
  [['-psecret'], {}, /unknown option '-p…'/],
  [['--lern'], {}, /unknown option '--lern'\n\(Did you mean --learn/],
  [['frob'], {}, /unknown command 'frob'; use ca, explain, stats, check/],
  [['http://u:secret@a.test:1'], {}, /unknown command, or a stray argument/],
  [['--auth', 'me', 'secret'], {}, /unknown command, or a stray argument/],
  [['ca', 'u:secret'], {}, /too many arguments for 'ca'/],
  [['--upstream', 'ftp://u:secret@a.test'], {}, /--upstream: has an unknown scheme/],
  [[], { SHUNPIKE_UPSTREAM: '' }, /SHUNPIKE_UPSTREAM: is empty/],
  [[], { SHUNPIKE_UPSTREAM: 'a.test:1 u:secret' }, /SHUNPIKE_UPSTREAM number 2: is not/],
  [['stats'], { SHUNPIKE_ADMIN_PORT: 'abc' }, /SHUNPIKE_ADMIN_PORT: must be a whole number/],
  [[], { SHUNPIKE_LEARN: 'true' }, /SHUNPIKE_LEARN needs --upstream/],
  [[], { SHUNPIKE_REDIS: 'redis://:secret%@localhost' }, /SHUNPIKE_REDIS: must/],
  [['--redis', 'https://:secret@localhost:1'], {}, /--redis: must/],
  [[], { SHUNPIKE_TRACE: 'maybe' }, /SHUNPIKE_TRACE: must be true or false/],
  [['--data-dir', process.execPath], {}, /--data-dir: .* is a file; name a folder/],
  [['--static-direct'], {}, /--static-direct needs --upstream/],
  [['--config', 'missing.yaml'], {}, /missing.yaml: no such file/],
  [['--auth', 'secret'], {}, /--auth: must be USER:PASS/],
  [['stats', '--admin-token', 'secret€'], {}, /--admin-token: must be printable ASCII/],
  [['--ca-cert', 'ca.pem'], {}, /go together/],
  [['--host', '0.0.0.0'], {}, /needs --admin-token/],
  [['explain'], {}, /missing required argument/],
])('%j with %j exits 2, and names the cause', async (args, env, cause) => {
  const ports = { SHUNPIKE_PORT: '0', SHUNPIKE_ADMIN_PORT: '0' };
  const { code, stderr } = await startCli(args, { ...ports, ...env }).exited;
  expect([code, stderr]).toEqual([2, expect.stringMatching(cause)]);
  expect(stderr).not.toMatch(/secret|\n\s+at /);
});

test('a port in use exits 1, and names the flag', async () => {
  const { port } = await startOrigin();
  const { code, stderr } = await startCli(['--port', String(port), '--admin-port', '0']).exited;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^shunpike: .*in use.*--port\n$/)]);
});

describe('a shutdown', () => {
  test.each([1, 2])(
    'lets HTTP/%i requests finish, but waits for no event stream',
    async (version) => {
      const held = [];
      const origin = await startOrigin('h2', ({ url }, response) => {
        if (url !== '/waiting') response.write('start ');
        if (url !== '/events') held.push(response);
      });
      const daemon = await spawnDaemon();
      await open(daemon, `${origin.url}/events`, {
        version,
        headers: { accept: 'text/event-stream' },
      });
      const sent = ['/waiting', '/streaming'].map((path) =>
        request(daemon, origin.url + path, { version }),
      );
      await expect.poll(() => held.length).toBe(2);

      daemon.child.kill('SIGTERM');
      await expect.poll(() => daemon.output.stdout).toContain('stopping');
      await expect(request(daemon, origin.url)).rejects.toThrow('ECONNREFUSED');
      await sleep(300);
      for (const response of held) response.end('x'.repeat(2_000_000));
      expect((await Promise.all(sent)).map(({ body }) => body.length)).toEqual([
        2_000_000, 2_000_006,
      ]);
      await expect.poll(() => daemon.child.exitCode).toBe(0);
    },
  );

  test('is cut short by a second signal', async () => {
    const origin = await startOrigin('tls', (_, response) => response.write('never ends'));
    const daemon = await spawnDaemon();
    await open(daemon, origin.url);
    daemon.child.kill('SIGINT');
    await sleep(2_000);
    expect((await daemon.kill('SIGINT')).code).toBe(1);
  });
});

test('a log reader that goes away does not stop the daemon', async () => {
  const origin = await startOrigin();
  const daemon = await spawnDaemon(['--log-level', 'debug']);
  await once(daemon.child.stdout.destroy(), 'close');
  for (let round = 0; round < 3; round++)
    expect((await request(daemon, origin.url)).status).toBe(200);
});

describeWith(['python3'], 'on a terminal', () => {
  test('a banner gives the addresses and a line to try', async () => {
    const inTerminal = 'import pty, sys; pty.spawn(sys.argv[1:])';
    const daemon = [
      process.execPath,
      BIN,
      '--port',
      '0',
      '--admin-port',
      '0',
      '--data-dir',
      tempDir(),
    ];
    // The daemon ends with its terminal.
    const { output } = startProgram('python3', ['-c', inTerminal, ...daemon]);
    await expect
      .poll(() => output.stdout)
      .toMatch(/curl --proxy http:\/\/127.0.0.1:\d+ --cacert \S+ca-bundle-\w+.pem/);
    expect(output.stdout).toContain('every request goes direct');
  });
});

test('an uncaught exception is logged, counted in the metrics, and survived', async () => {
  const preload = writeTemp(
    'throw.cjs',
    "process.on('SIGUSR2', () => { throw new Error('bug'); });",
  );
  const daemon = await spawnDaemon([], { NODE_OPTIONS: `--require ${preload}` });
  expect(await daemon.client.metrics()).toContain('shunpike_uncaught_errors_total 0\n');
  daemon.child.kill('SIGUSR2');
  await expect.poll(() => daemon.client.metrics()).toContain('shunpike_uncaught_errors_total 1\n');
  await expect
    .poll(() => daemon.logs().at(-1))
    .toMatchObject({ level: 50, err: { message: 'bug' } });
});

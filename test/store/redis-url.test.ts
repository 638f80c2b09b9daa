import { expect, test } from 'vitest';
import { parseAddress } from '../../src/store/redis/address.js';
import { spawnDaemon, startCli } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startRawOrigin } from '../support/origins.js';
import { testCaFile, testPki, writeTemp } from '../support/pki.js';
import { freePort } from '../support/programs.js';
import { healthOf } from './support/fleet.js';
import { startRedis } from './support/redis.js';

const PASSWORD = 'hunter2/#%';
const ENCODED = encodeURIComponent(PASSWORD);

test('reads every part of a URL', () => {
  expect(parseAddress(`rediss://a%40b:${ENCODED}@[::1]/3`)).toEqual({
    host: '::1',
    port: 6379,
    isSecure: true,
    database: 3,
    username: 'a@b',
    password: PASSWORD,
    label: 'Redis at [::1]:6379',
  });
});

test.each([
  'redis://',
  'redis://localhost/first',
  'redis://localhost?password=hunter2',
  'redis://:hunter2%@localhost',
  'redis://me:12/hunter2@localhost',
  'redis://me:12#hunter2@localhost',
])('refuses %s without quoting it', (url) => {
  expect(() => parseAddress(url)).toThrow(/^--redis: must read (?!.*hunter2)/);
});

test('a server that is no Redis leaves the daemon waiting, with the cause logged', async () => {
  const web = await startRawOrigin((socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'));
  const daemon = await spawnDaemon(['--redis', `redis://:${ENCODED}@127.0.0.1:${web.port}`]);
  await expect.poll(() => web.connections).toBeGreaterThan(2);
  expect(await healthOf(daemon)).toBe('waiting');
  expect(daemon.logs()[0].cause).toContain(`Redis at 127.0.0.1:${web.port} cannot be reached`);
  expect(daemon.logs().filter(({ level }) => level >= 50)).toEqual([]);
});

describeWith(['redis-server'], 'logging in to Redis', () => {
  test.each([
    ['no password', 'redis://HOST', [], /needs a password/],
    ['a wrong password', 'redis://:hunter2@HOST', [], /refused the user name or password/],
    ['a database that it lacks', `redis://:${ENCODED}@HOST/99`, [], /DB index/],
    ['an old server', `redis://:${ENCODED}@HOST`, ['--rename-command', 'HELLO', ''], /unknown/],
  ])('%s stops the daemon with the reason', async (_, url, args, reason) => {
    const { port } = await startRedis({ password: PASSWORD, args });
    const flags = ['--port', '0', '--admin-port', '0'];
    const env = { SHUNPIKE_REDIS: url.replace('HOST', `127.0.0.1:${port}`) };
    const { code, stdout, stderr } = await startCli(flags, env).exited;
    expect([code, stderr]).toEqual([2, expect.stringMatching(reason)]);
    expect(stdout + stderr).not.toMatch(/hunter2|\n\s+at /);
  });

  test('a password that stops working is reported, and shown nowhere', async () => {
    const redis = await startRedis({ password: PASSWORD });
    const daemon = await spawnDaemon(['--redis', redis.url]);
    expect((await daemon.api('PUT', '/api/config', {})).status).toBe(200);
    const connection = await redis.connect();
    await connection.sendCommand(['CONFIG', 'SET', 'requirepass', 'another']);
    await connection.sendCommand(['CLIENT', 'KILL', 'USER', 'default']);
    await expect.poll(() => daemon.output.stdout).toContain('refused the user name or password');
    const { status, text } = await daemon.api('PUT', '/api/config', {});
    expect(status).toBe(503);
    const { stdout, stderr } = await daemon.kill('SIGTERM');
    expect(text + stdout + stderr).not.toContain('hunter2');
  });

  test('rediss:// works with a trusted certificate only', async () => {
    const port = await freePort();
    const { cert, key } = testPki().server;
    const files = ['--tls-cert-file', writeTemp('c', cert), '--tls-key-file', writeTemp('k', key)];
    await startRedis({ args: ['--tls-port', `${port}`, '--tls-auth-clients', 'no', ...files] });
    const flags = ['--redis', `rediss://127.0.0.1:${port}`];
    const trusting = await spawnDaemon(flags, { NODE_EXTRA_CA_CERTS: testCaFile() });
    expect((await trusting.api('PUT', '/api/config', {})).status).toBe(200);
    const wary = await spawnDaemon(flags);
    expect(await healthOf(wary)).toBe('waiting');
    expect(wary.logs()[0].cause).toMatch(/certificate/);
  });
});

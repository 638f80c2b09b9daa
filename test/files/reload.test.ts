import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { BIN, ROOT, spawnDaemon, startDaemon } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { runProgram, startProgram } from '../support/programs.js';
import { writeFiles } from './support.js';

const CONFIG = `block:
  - list: ads.txt
chain:
  hops:
    - proxyUrl: null
      onlyApplies: { resourceTypes: [image] }
    - { name: pool, proxyUrl: '@pool.txt' }
`;

async function setUp(handle?) {
  const proxies = await Promise.all(
    [2, 3, 4].map((n) => startEndProxy('http', { from: `127.0.0.${n}` })),
  );
  const listOf = (...indexes) => indexes.map((index) => `${proxies[index].url}\n`).join('');
  const files = writeFiles({ 'c.yaml': CONFIG, 'pool.txt': listOf(0, 1), 'ads.txt': '/one/*\n' });
  const origin = await startOrigin('tls', handle);
  const daemon = await startDaemon({}, { config: files.path('c.yaml') });
  const get = (path = '/', user?) => request(daemon, origin.url + path, { user });
  return { ...files, listOf, origin, daemon, get };
}

test('a reload takes every file, and sessions keep the exits that are still listed', async () => {
  const { write, path, listOf, daemon, get } = await setUp();
  const exits = () =>
    Promise.all(Array.from({ length: 20 }, async (_, n) => (await get('/', `s${n}:x`)).text));
  const before = await exits();
  write('pool.txt', listOf(2, 1));
  write('ads.txt', '/two/*\n');
  expect(await daemon.client.reload()).toEqual({
    hops: [
      { name: 'direct', members: 0 },
      { name: 'pool', members: 2 },
    ],
    lists: [{ path: path('ads.txt'), domains: 0, filters: 1, passedOver: 0 }],
    warnings: [],
  });
  const after = await exits();
  expect(new Set(before)).toEqual(new Set(['hello 127.0.0.2', 'hello 127.0.0.3']));
  expect(after).not.toContain('hello 127.0.0.2');
  expect(after.filter((_, n) => before[n].endsWith('3'))).toEqual(
    before.filter((text) => text.endsWith('3')),
  );
  expect([(await get('/one/a')).status, (await get('/two/a')).status]).toEqual([200, 403]);
});

test('a request in flight finishes on a member that is no longer listed', async () => {
  const held = [];
  const { write, listOf, daemon, get } = await setUp((_, response) => held.push(response));
  const pending = get();
  await expect.poll(() => held.length).toBe(1);
  write('pool.txt', listOf(2));
  await daemon.client.reload();
  held[0].end('late');
  expect((await pending).text).toBe('late');
});

describe('nothing changes', () => {
  test.each([
    ['a bad line', 'pool.txt', 'a.test:1\nme:hunter2\n', /pool.txt: line 2: is not an end proxy/],
    ['a download that failed', 'ads.txt', '404: Not Found\n', /lost all its entries/],
    ['an emptied list', 'pool.txt', '', /lists no end proxy/],
    ['a list cut in a port', 'pool.txt', 'http://127.0.0.1:1', /seems cut short/],
    [
      'a config cut before its chain',
      'c.yaml',
      CONFIG.split('chain')[0],
      /no longer names an end proxy/,
    ],
    [
      'a config cut after its direct hop',
      'c.yaml',
      CONFIG.split('      only')[0],
      /no longer names an end proxy/,
    ],
    [
      'a list that is missing',
      'c.yaml',
      CONFIG.replace('pool.txt', 'gone.txt'),
      /gone.txt: no such file/,
    ],
  ])('after %s', async (_, name, content, reason) => {
    const { write, daemon, get } = await setUp();
    const before = await daemon.client.getConfig();
    write('ads.txt', '/two/*\n');
    write(name, content);
    const { status, json } = await daemon.api('POST', '/api/reload');
    expect([status, json.detail]).toEqual([400, expect.stringMatching(reason)]);
    expect(daemon.logs.at(-1)).toMatchObject({ level: 40, msg: json.detail });
    expect(json.detail).not.toContain('hunter2');
    expect(await daemon.client.getConfig()).toEqual(before);
    expect([(await get('/one/a')).status, (await get('/two/a')).status]).toEqual([403, 200]);
  });

  test('after a list with no last line break is cut inside a line', async () => {
    const { path, write } = writeFiles({ list: 'a.test:1\nb.test:8080' });
    const { client } = await startDaemon({}, { upstream: `@${path('list')}` });
    write('list', 'a.test:1\nb.test:80');
    await expect(client.reload()).rejects.toThrow('seems cut short');
    write('list', 'a.test:1');
    expect((await client.reload()).hops).toMatchObject([{ members: 1 }]);
  });

  test('while a file is being written', async () => {
    const { path, daemon } = await setUp();
    const writer = setInterval(() => appendFileSync(path('pool.txt'), 'a.test:1\n'), 5);
    defer(() => clearInterval(writer));
    await expect(daemon.client.reload()).rejects.toThrow('pool.txt is being written');
  });
});

describe('SIGHUP', () => {
  test('reloads, and a bad file does not end the daemon', async () => {
    const { path, write } = writeFiles({ 'pool.txt': 'a.test:1\n' });
    const daemon = await spawnDaemon(['--upstream', `@${path('pool.txt')}`]);
    const lastLog = () => daemon.logs().at(-1).msg;
    write('pool.txt', 'a.test:99999\n');
    daemon.child.kill('SIGHUP');
    await expect.poll(lastLog).toContain('nothing was reloaded');
    write('pool.txt', 'b.test:2\n');
    daemon.child.kill('SIGHUP');
    await expect.poll(lastLog).toBe('reloaded');
    expect((await daemon.client.getChain()).hops[0].proxyUrl).toEqual(['http://b.test:2']);
  });

  test('ends a daemon that has no file, cleanly', async () => {
    const daemon = await spawnDaemon();
    expect((await daemon.api('POST', '/api/reload')).status).toBe(409);
    expect((await daemon.kill('SIGHUP')).code).toBe(0);
    expect(daemon.logs().at(-1).msg).toBe('stopped');
  });

  test.each([{}, { blockList: `${ROOT}/.prettierignore` }])(
    'to a program that used launch(%j) leaves no CA key',
    async (options) => {
      const script = `const { launch } = await import('shunpike');
        console.log((await launch(${JSON.stringify(options)})).caCert);`;
      const args = ['--input-type=module', '--eval', script];
      const { child, output } = startProgram(process.execPath, args, { cwd: ROOT, detached: true });
      await expect.poll(() => output.stdout).toMatch(/ca\.pem\n/);
      const folder = dirname(output.stdout.trim());
      expect(existsSync(folder)).toBe(true);
      // As a terminal sends it, to the whole group.
      process.kill(-child.pid, 'SIGHUP');
      await expect.poll(() => existsSync(folder)).toBe(false);
    },
  );
});

describeWith(['python3'], 'on a terminal', () => {
  const SCRIPT = `
import os, pty, signal, sys
pid, terminal = pty.fork()
if pid == 0:
    os.execv(sys.argv[1], sys.argv[1:])
signal.signal(signal.SIGALRM, lambda *_: os.kill(pid, signal.SIGKILL))
signal.alarm(40)
def wait_for(text):
    seen = b""
    while text not in seen:
        seen += os.read(terminal, 4096)
wait_for(b"is running")
os.kill(pid, signal.SIGHUP)
wait_for(b"reloaded")
os.close(terminal)
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
`;

  test('SIGHUP reloads, until the terminal has gone', async () => {
    const { path } = writeFiles({ 'pool.txt': 'a.test:1\n' });
    const flags = [
      '--port=0',
      '--admin-port=0',
      `--data-dir=${path('data')}`,
      `--upstream=@${path('pool.txt')}`,
    ];
    const { stdout, stderr } = await runProgram('python3', [
      '-c',
      SCRIPT,
      process.execPath,
      BIN,
      ...flags,
    ]);
    expect([stdout, stderr]).toEqual(['0\n', '']);
    expect(() => readFileSync(path('data/daemon.lock'))).toThrow('ENOENT');
  });
});

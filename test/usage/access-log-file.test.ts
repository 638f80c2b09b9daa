import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  constants,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, test } from 'vitest';
import { defer, tempDir } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { BIN, spawnDaemon, startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';
import { startProgram } from '../support/programs.js';
import { linesIn, logPath, PATIENT, untilLines } from './support.js';

const statusOf = (daemon) => async () => (await daemon.client.health()).status;

test('the file is private, and SIGHUP opens it again without stopping the daemon', async () => {
  const [path, { url }] = [logPath(), await startOrigin('plain')];
  const daemon = await spawnDaemon(['--access-log', path]);
  await request(daemon, `${url}/1`);
  await untilLines(path, 1);
  renameSync(path, `${path}.1`);
  daemon.child.kill('SIGHUP');
  await expect.poll(() => existsSync(path), PATIENT).toBe(true);
  await request(daemon, `${url}/2`);
  daemon.child.kill('SIGTERM');
  await daemon.exited;

  expect([linesIn(`${path}.1`), linesIn(path)]).toMatchObject([[{ id: 1 }], [{ id: 2 }]]);
  for (const file of [path, `${path}.1`]) expect(statSync(file).mode & 0o777).toBe(0o600);
});

test('it is appended to, on a new line after a torn one', async () => {
  const [path, { url }] = [logPath(), await startOrigin('plain')];
  writeFileSync(path, '{"id":1}\n{"id"');
  const daemon = await startDaemon({}, { accessLog: path });
  await request(daemon, url);
  await daemon.close(0);
  expect(readFileSync(path, 'utf8')).toMatch(/^{"id":1}\n{"id"\n{.*"status":200.*}\n$/);
});

test('a file that cannot be opened stops a start, but not a running daemon', async () => {
  const [folder, { url }] = [join(tempDir(), 'logs'), await startOrigin('plain')];
  const flags = { accessLog: join(folder, 'access.log') };
  await expect(startDaemon({}, flags)).rejects.toThrow(/--access-log: .*ENOENT/);

  mkdirSync(folder);
  const daemon = await startDaemon({}, flags);
  renameSync(folder, `${folder}-old`);
  await daemon.reopenAccessLog();
  expect(daemon.logs.at(-1).msg).toBe('cannot open the access log again');
  await request(daemon, url);
  await untilLines(`${folder}-old/access.log`, 1);
});

test.runIf(existsSync('/dev/full'))('a full disk degrades health, and lines wait', async () => {
  const [path, { url }] = [logPath(), await startOrigin('plain')];
  symlinkSync('/dev/full', path);
  const daemon = await startDaemon({}, { accessLog: path });
  await request(daemon, url);
  await expect.poll(statusOf(daemon), PATIENT).toBe('degraded');
  expect((await daemon.client.health()).problem).toMatch(/access log .*ENOSPC/);
  expect((await request(daemon, url)).status).toBe(200);

  rmSync(path);
  await daemon.reopenAccessLog();
  await untilLines(path, 2);
  await expect
    .poll(() => daemon.client.health())
    .toMatchObject({ status: 'ok', droppedLogLines: 0 });
});

test('past its backlog, a stalled log drops whole lines and counts them', async () => {
  const path = logPath();
  execFileSync('mkfifo', [path]);
  const daemon = await startDaemon({ block: [{ hosts: ['site.localhost'] }] }, { accessLog: path });
  const [url, sent] = [`http://site.localhost/${'x'.repeat(200_000)}`, 50];
  for (let count = 0; count < sent; count++) expect((await request(daemon, url)).status).toBe(403);
  await expect.poll(statusOf(daemon), PATIENT).toBe('degraded');
  expect((await daemon.client.health()).problem).toMatch(/fast enough; \d+ lines were dropped/);

  const input = new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK) });
  defer(() => input.destroy());
  const urls = [];
  createInterface({ input }).on('line', (line) => urls.push(JSON.parse(line).url));
  const accounted = async () => urls.length + (await daemon.client.health()).droppedLogLines;
  await expect.poll(accounted, PATIENT).toBe(sent);
  expect(urls.length).toBeLessThan(sent);
  expect(urls.every((one) => one === url)).toBe(true);
  await expect.poll(statusOf(daemon), PATIENT).toBe('ok');
});

test('a stalled log does not keep the daemon from stopping, and it says what was lost', async () => {
  const [path, { url }] = [logPath(), await startOrigin('plain')];
  execFileSync('mkfifo', [path]);
  const daemon = await spawnDaemon(['--access-log', path]);
  await request(daemon, `${url}/${'x'.repeat(200_000)}`);
  daemon.child.kill('SIGTERM');
  await daemon.exited;
  expect(daemon.logs().slice(-2)).toMatchObject([{ level: 40, lines: 1 }, { msg: 'stopped' }]);
});

test("- is the stream of the daemon's own log, whatever the log level", async () => {
  const { url } = await startOrigin('plain');
  const daemon = await spawnDaemon(['--access-log', '-', '--log-level', 'silent']);
  await request(daemon, url);
  await expect.poll(daemon.logs, PATIENT).toMatchObject([{ msg: 'ready' }, { version: 1, id: 1 }]);
});

test("- stays out of a launched daemon's channel to its parent", async () => {
  const { url } = await startOrigin('plain');
  const { child, exited } = startProgram(process.execPath, [BIN, 'launch'], { stdio: 'pipe' });
  child.stdin.write(
    `${JSON.stringify({ flags: { accessLog: '-', logLevel: 'silent' }, sections: {} })}\n`,
  );
  const [answer] = await once(child.stdout, 'data');
  await request(JSON.parse(answer).started, url);
  child.stdin.end();
  const { stdout, stderr } = await exited;
  expect(stdout).toBe(String(answer));
  expect(JSON.parse(stderr)).toMatchObject({ version: 1, url: `${url}/` });
});

import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ShunpikeClient } from '../../src/client/client.js';
import { tempDir } from '../support/cleanup.js';
import { ROOT } from '../support/daemon.js';
import { startProgram } from '../support/programs.js';

function startDemo(...args) {
  const folder = tempDir();
  // With no PATH, it can lean on no other program.
  const env = { TMPDIR: folder, HOME: folder };
  const demo = startProgram(process.execPath, [join(ROOT, 'demo/main.js'), ...args], { env });
  return { ...demo, leftovers: () => readdirSync(folder) };
}

const figure = (text, pattern) => Number(pattern.exec(text)?.[1]);
const dashboardIn = (text) => /^Dashboard: (\S+)\n/m.exec(text)?.[1];

test('off a terminal, the demo tells its story, ends, and leaves nothing behind', async () => {
  const demo = startDemo();
  const { code, stdout, stderr } = await demo.exited;
  expect([code, stderr]).toEqual([0, '']);
  expect(figure(stdout, /(\d+)% less/)).toBeGreaterThan(80);
  expect(stdout).toContain('Blocked 6 requests');
  expect(figure(stdout, /6 of 6 pages loaded .* (\d+) backoffs/)).toBeGreaterThan(0);
  expect(stdout).toContain('learned to skip datacenter for tickets.localhost');
  expect(figure(stdout, /Saved +([\d.]+)/)).toBeGreaterThan(figure(stdout, /Spent +([\d.]+)/));
  expect(figure(stdout, /(\d+) cache hits/)).toBeGreaterThan(0);
  expect(demo.leftovers()).toEqual([]);
  await expect(new ShunpikeClient(dashboardIn(stdout)).health()).rejects.toThrow();
});

test('with --keep, traffic goes on under new rules until Ctrl-C', async () => {
  const demo = startDemo('--keep');
  await expect.poll(() => dashboardIn(demo.output.stdout), { timeout: 45_000 }).toBeDefined();
  const client = new ShunpikeClient(dashboardIn(demo.output.stdout));
  expect(await (await fetch(client.adminUrl)).text()).toContain('<title>Shunpike</title>');

  const { saved, routes } = await client.stats();
  expect(Object.keys(routes)).toEqual(['datacenter', 'residential', 'passthrough']);
  await expect.poll(async () => (await client.stats()).saved.cost).toBeGreaterThan(saved.cost);
  await expect
    .poll(async () => Object.keys((await client.stats()).labels).length)
    .toBeGreaterThan(1);
  const { id } = await client.addRule('block', { resourceTypes: ['document'] });
  await expect.poll(async () => (await client.traffic(1))[0].rule?.id).toBe(id);

  const { code, stderr } = await demo.kill('SIGINT');
  expect([code, stderr, demo.leftovers()]).toEqual([0, '', []]);
});

test('an unknown option gets the usage', async () => {
  const { code, stderr } = await startDemo('--kep').exited;
  expect([code, stderr]).toEqual([2, expect.stringContaining('Usage: npm run demo')]);
});

// The daemon under soak, as a process. Its descriptors and memory come from /proc, so Linux only.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ShunpikeClient } from '../../dist/index.js';
import { tempDir } from '../support/cleanup.js';
import { testCaFile } from '../support/pki.js';
import { startProgram } from '../support/programs.js';

export async function spawnDaemon(config) {
  const flags = { port: 0, 'admin-port': 0, 'data-dir': tempDir(), 'upstream-ca': testCaFile() };
  Object.assign(flags, {
    config,
    'access-log': join(tempDir(), 'access.jsonl'),
    'connect-timeout': 3,
    'response-timeout': 3,
    'cache-memory': 2,
    'cache-disk': 8,
  });
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  const bin = join(import.meta.dirname, '../../bin/shunpike.js');
  const { child, output } = startProgram(process.execPath, [bin, ...args], { env: {} });
  const isAlive = () => child.exitCode === null && child.signalCode === null;
  const readyLine = () => /^.*"msg":"ready"}\n/m.exec(output.stdout)?.[0];
  while (!readyLine()) {
    if (!isAlive()) throw new Error(`the daemon did not start: ${output.stderr}`);
    await sleep(50);
  }

  const { proxyUrl, adminUrl, caCert, caBundle } = JSON.parse(readyLine());
  const status = () => readFileSync(`/proc/${child.pid}/status`, 'utf8');
  return {
    proxyUrl,
    caCert,
    caBundle,
    isAlive,
    client: new ShunpikeClient(adminUrl),
    descriptors: () => (isAlive() ? descriptorsOf(child.pid) : []),
    megabytes: () => Math.round((/VmRSS:\s+(\d+)/.exec(status())[1] * 1024) / 1e6),
    complaints: () => output.stderr + (output.stdout.match(/^{"level":[56]0.*/gm) ?? []).join('\n'),
  };
}

/** What each descriptor refers to: a path, or a socket's number. */
function descriptorsOf(pid) {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      // It was closed after the listing.
      return [];
    }
  });
}

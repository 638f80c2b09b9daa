import { join } from 'node:path';
import { pino } from 'pino';
import { beforeAll, expect, inject } from 'vitest';
import { startTemporary } from '../../src/cli/temporary.js';
import { ShunpikeClient } from '../../src/client/client.js';
import { defer, tempDir } from './cleanup.js';
import { testCaFile } from './pki.js';
import { startProgram } from './programs.js';

export const ROOT = join(import.meta.dirname, '../..');
export const BIN = join(ROOT, 'bin/shunpike.js');

/** Calls the admin API as curl would. Resolves to `{ status, headers, text, json }`. */
function apiOf(adminUrl: string) {
  return async (method: string, path: string, body?: unknown, headers = {}) => {
    const isRaw = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
    const sent = isRaw ? body : JSON.stringify(body);
    const response = await fetch(adminUrl + path, { method, headers, body: sent });
    const text = await response.text();
    const isJson = /json/.test(response.headers.get('content-type') ?? '');
    const { status } = response;
    return { status, headers: response.headers, text, json: isJson ? JSON.parse(text) : undefined };
  };
}

/** vitest.config.js runs some tests twice, the second time with the tunnel fallback on. */
function asRun(rules) {
  if (!inject('tunnelFallback') || !rules.chain) return rules;
  return { ...rules, chain: { ...rules.chain, tunnelFallback: true } };
}

/**
 * A daemon in this process, which trusts the test CA. `rules` are sections of the rules document,
 * and `flags` are in camel case. The test fails if the daemon logs an error.
 */
export async function startDaemon(rules = {}, flags = {}) {
  const logs = [];
  const log = pino({ level: 'debug' }, { write: (line) => logs.push(JSON.parse(line)) });
  const daemon = await startTemporary({ upstreamCa: testCaFile(), ...flags }, asRun(rules), log);
  const started = {
    ...daemon,
    logs,
    mayLogErrors: false,
    client: new ShunpikeClient(daemon.adminUrl, { token: flags.adminToken }),
    api: apiOf(daemon.adminUrl),
  };
  defer(async () => {
    await daemon.close(0);
    if (!started.mayLogErrors) expect(logs.filter(({ level }) => level >= 50)).toEqual([]);
  });
  return started;
}

/** One daemon with no rules for a whole file, for tests that neither change nor count its state. */
export function useSharedDaemon() {
  const daemon = {};
  beforeAll(async () => void Object.assign(daemon, await startDaemon()));
  return daemon;
}

/** Runs the built executable, with none of the user's settings. */
export function startCli(args: string[], env = {}) {
  const clean = { PATH: process.env.PATH, HOME: tempDir(), ...env };
  return startProgram(process.execPath, [BIN, ...args], { env: clean });
}

/** The executable as a daemon on free ports, once it is ready. It can be killed and signalled. */
export async function spawnDaemon(args: string[] = [], env = {}) {
  const defaults = ['--port', '0', '--admin-port', '0', '--upstream-ca', testCaFile()];
  const program = startCli([...defaults, ...args], env);
  const logs = () =>
    program.output.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const ready = await new Promise((resolve, reject) => {
    const look = () => {
      const line = logs().find(({ msg }) => msg === 'ready');
      if (!line) return;
      program.child.stdout.off('data', look);
      resolve(line);
    };
    program.child.stdout.on('data', look);
    program.exited.then(({ stderr }) => reject(new Error(`the daemon ended: ${stderr}`)));
  });
  const client = new ShunpikeClient(ready.adminUrl, { token: env.SHUNPIKE_ADMIN_TOKEN });
  return { ...program, ...ready, logs, client, api: apiOf(ready.adminUrl) };
}

/** A chain of these end proxies, in order. `null` is a direct hop. */
export function chainOf(proxies, settings = {}) {
  const hops = proxies.map((proxy) => ({ proxyUrl: proxy && (proxy.url ?? proxy) }));
  return { chain: { hops, ...settings } };
}

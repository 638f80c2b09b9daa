// What a test needs of the machine: a program, a path, `python:MODULE`, or more loopback addresses.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { findProgram } from './programs.js';

/** Test end proxies leave from 127.0.0.2 and up. Linux has those addresses; macOS does not. */
export const LOOPBACK_ALIASES = '127.0.0.2';

/** The Python that has the crawlers' libraries. */
export const PYTHON = process.env.TEST_PYTHON ?? 'python3';

const hasLoopbackAliases = await canListenOn(LOOPBACK_ALIASES);
let skipTest;

async function canListenOn(host) {
  const server = createServer().listen(0, host);
  const isListening = await once(server, 'listening').then(Boolean, () => false);
  server.close();
  return isListening;
}

function isPresent(requirement) {
  if (requirement === LOOPBACK_ALIASES) return hasLoopbackAliases;
  const [, module] = /^python:(\w+)$/.exec(requirement) ?? [];
  if (module) return spawnSync(PYTHON, ['-c', `import ${module}`]).status === 0;
  return Boolean(requirement.startsWith('/') ? existsSync(requirement) : findProgram(requirement));
}

/** Why a test with these requirements cannot run here, if it cannot. */
export function reasonToSkip(requirements) {
  const missing = requirements.filter((requirement) => !isPresent(requirement));
  return missing.length > 0 ? `needs ${missing.join(', ')}; see CONTRIBUTING.md` : undefined;
}

/** Sets how to skip the running test. */
export function onSkip(skip) {
  skipTest = skip;
}

/** Skips the running test if the machine lacks something. Under CI, it fails the test. */
export function requires(...requirements) {
  const reason = reasonToSkip(requirements);
  if (!reason) return;
  if (!process.env.CI) skipTest?.(reason);
  throw new Error(reason);
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import net from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { defer } from './cleanup.js';

export function findProgram(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

/** Starts a program, which is killed when the test ends. `output` gathers what it prints. */
export function startProgram(program, args, options = {}) {
  const child = spawn(findProgram(program) ?? program, args, {
    stdio: ['ignore', 'pipe', 'pipe'],
    ...options,
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  const kill = (signal = 'SIGKILL') => {
    child.kill(signal);
    return exited;
  };
  defer(async () => {
    // A child of the program may still hold its pipes open.
    child.stdout.destroy();
    child.stderr.destroy();
    await kill();
  });
  return { child, output, exited, kill };
}

/** Resolves to `{ code, stdout, stderr }`. */
export function runProgram(program, args, options) {
  return startProgram(program, args, options).exited;
}

/** A port that was free a moment ago, and so also one that refuses connections. */
export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export async function untilListening(port, { output }) {
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(25)) {
    const socket = net.connect(port, '127.0.0.1');
    const isOpen = await once(socket, 'connect').then(Boolean, () => false);
    socket.destroy();
    if (isOpen) return;
  }
  throw new Error(`nothing came up on port ${port}:\n${output.stdout}${output.stderr}`);
}

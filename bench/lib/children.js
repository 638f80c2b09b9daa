import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanUp } from './cleanup.js';

const START_TIMEOUT_MS = 30_000;
const STOP_TIMEOUT_MS = 15_000;
const KEPT_OUTPUT = 8192;

const groups = new Set();

function killGroup(pid) {
  groups.delete(pid);
  try {
    process.kill(-pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

// Covers a crash, which leaves no time for an orderly stop.
process.on('exit', () => groups.forEach(killGroup));

/** The caller's own proxy and daemon settings must not leak into what is measured. */
function neutralEnvironment() {
  const kept = ([name]) => !/^SHUNPIKE_|_proxy$/i.test(name);
  return Object.fromEntries(Object.entries(process.env).filter(kept));
}

/** Starts a server in a process group of its own, so that its helpers end with it. */
export function startChild(command, args, env = {}) {
  const child = spawn(command, args, {
    detached: true,
    env: { ...neutralEnvironment(), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  groups.add(child.pid);
  const exited = once(child, 'exit');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => (output = (output + chunk).slice(-KEPT_OUTPUT)));
  }

  async function waitFor(probe) {
    const deadline = Date.now() + START_TIMEOUT_MS;
    while (child.exitCode === null && child.signalCode === null && Date.now() < deadline) {
      const found = await probe();
      if (found) return found;
      await sleep(25);
    }
    throw new Error(`${[command, ...args].join(' ')} did not start:\n${output}`);
  }

  return {
    pid: child.pid,
    listening: (port) => waitFor(() => accepts(port)),
    /** Resolves to the JSON log line whose message is "ready". */
    ready: async () => JSON.parse(await waitFor(() => /^.*"msg":"ready".*\n/m.exec(output)?.[0])),
    stop: onCleanUp(async () => {
      child.kill('SIGTERM');
      await Promise.race([exited, sleep(STOP_TIMEOUT_MS, null, { ref: false })]);
      killGroup(child.pid);
    }),
  };
}

function accepts(port) {
  const socket = net.connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** For servers that cannot listen on port 0 and report what they got. */
export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => net.createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

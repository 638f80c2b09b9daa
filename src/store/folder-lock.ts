// Two daemons on one folder would overwrite each other's files. The lock is a listening socket,
// which the system takes away from a killed daemon, and which works across containers.
import { once } from 'node:events';
import { mkdir, realpath, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, ignore } from '../common/errors.js';
import { sha256 } from '../common/hash.js';

/** The shortest limit on a socket's path among the systems that we run on. */
const MAX_SOCKET_PATH_BYTES = 103;

export interface FolderLock {
  release(): Promise<void>;
}

/** Makes the folder if need be. Returns nothing if a live daemon holds it. */
export async function lockFolder(folder: string): Promise<FolderLock | undefined> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const servers: Server[] = [];
  const release = async (): Promise<void> => {
    await Promise.all(servers.map((server) => once(server.close(), 'close')));
  };
  for (const address of lockAddresses(await realpath(folder))) {
    const server = await claim(address);
    if (!server) return release().then(() => undefined);
    servers.push(server);
  }
  return { release };
}

function lockAddresses(folder: string): string[] {
  const name = `shunpike-${sha256(folder).slice(0, 24)}`;
  if (process.platform === 'win32') return [`\\\\.\\pipe\\${name}`];
  const inFolder = join(folder, 'daemon.lock');
  const fits = Buffer.byteLength(inFolder) <= MAX_SOCKET_PATH_BYTES;
  const file = fits ? inFolder : join(tmpdir(), `${name}.lock`);
  // An abstract socket leaves no file, so it also settles a race to clear a dead daemon's.
  return process.platform === 'linux' ? [`\0${name}`, file] : [file];
}

async function claim(address: string): Promise<Server | undefined> {
  const server = await tryListening(address);
  if (server || address.startsWith('\0') || (await isAnswered(address))) return server;
  await rm(address, { force: true });
  return tryListening(address);
}

async function tryListening(address: string): Promise<Server | undefined> {
  const server = createServer((socket) => socket.on('error', ignore).destroy());
  try {
    await once(server.listen(address), 'listening');
    return server.unref();
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

async function isAnswered(address: string): Promise<boolean> {
  const socket = connect(address);
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

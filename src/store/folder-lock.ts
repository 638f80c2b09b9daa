// Two daemons on one folder would overwrite each other's files. The lock is a listening socket,
// which the system takes away from a killed daemon, and which works across containers.
import { once } from 'node:events';
import { mkdir, realpath, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, ignore, InputError } from '../common/errors.js';
import { isUnsupported } from '../common/files.js';
import { sha256 } from '../common/hash.js';

/** The shortest limit on a socket's path among the systems that we run on. */
const MAX_SOCKET_PATH_BYTES = 103;

const CAUSES: Record<string, string> = {
  EACCES: 'cannot be written by this user',
  EROFS: 'is on a read-only file system',
  ENOSPC: 'is on a full disk',
};

export interface FolderLock {
  release(): Promise<void>;
}

/** Makes the folder if need be. Returns nothing if a live daemon holds it. */
export async function lockFolder(folder: string): Promise<FolderLock | undefined> {
  try {
    return await lock(folder);
  } catch (error) {
    const cause = CAUSES[codeOf(error) ?? ''];
    throw cause
      ? new InputError(`the data folder ${folder} ${cause}; give another --data-dir`)
      : error;
  }
}

async function lock(folder: string): Promise<FolderLock | undefined> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const servers: Server[] = [];
  const release = async (): Promise<void> => {
    await Promise.all(servers.map((server) => once(server.close(), 'close')));
  };
  const real = await realpath(folder);
  for (const address of lockAddresses(real)) {
    // A bind mount from Windows holds no sockets. The lock then guards this machine or container.
    const server = await claim(address).catch((error: unknown) => {
      if (isUnsupported(error)) return claim(addressOutside(real));
      throw error;
    });
    if (!server) return release().then(() => undefined);
    servers.push(server);
  }
  return { release };
}

function lockAddresses(folder: string): string[] {
  const name = nameOf(folder);
  if (process.platform === 'win32') return [`\\\\.\\pipe\\${name}`];
  const inFolder = join(folder, 'daemon.lock');
  const fits = Buffer.byteLength(inFolder) <= MAX_SOCKET_PATH_BYTES;
  const file = fits ? inFolder : addressOutside(folder);
  // An abstract socket leaves no file, so it also settles a race to clear a dead daemon's.
  return process.platform === 'linux' ? [`\0${name}`, file] : [file];
}

function nameOf(folder: string): string {
  return `shunpike-${sha256(folder).slice(0, 24)}`;
}

function addressOutside(folder: string): string {
  return join(tmpdir(), `${nameOf(folder)}.lock`);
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

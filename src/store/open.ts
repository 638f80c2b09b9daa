import { join } from 'node:path';
import type { Logger } from 'pino';
import { InputError } from '../common/errors.js';
import type { Sections } from '../rules/schema.js';
import { FileStore } from './file-store.js';
import { lockFolder, type FolderLock } from './folder-lock.js';
import type { Store } from './store.js';

export interface StorageSettings {
  readonly dataDir: string;
  readonly redisUrl: string | undefined;
  /** Identifies the CA by its public key. */
  readonly caFingerprint: string;
  readonly overrides: Partial<Sections>;
  readonly log: Logger;
}

export interface Storage {
  readonly store: Store;
  /** A folder that no other running daemon writes to. */
  readonly ownFolder: string;
  close(): Promise<void>;
}

const MAX_DAEMONS_PER_FOLDER = 256;

export async function openStorage(settings: StorageSettings): Promise<Storage> {
  const { folder, lock } = await claimFolder(settings);
  try {
    const store = await openStore(settings);
    return { store, ownFolder: folder, close: () => store.close().finally(() => lock.release()) };
  } catch (error) {
    await lock.release();
    throw error;
  }
}

async function openStore(settings: StorageSettings): Promise<Store> {
  const { dataDir, redisUrl, caFingerprint, overrides, log } = settings;
  if (!redisUrl) return FileStore.open(dataDir);
  // Loading the Redis client takes time and memory that most daemons need not spend.
  const { RedisStore } = await import('./redis/redis-store.js');
  return RedisStore.open({ url: redisUrl, caFingerprint, hasOwnChain: 'chain' in overrides, log });
}

/** Daemons of a fleet may share a data folder, for its CA. Each later one gets a folder inside it. */
async function claimFolder({
  dataDir,
  redisUrl,
}: StorageSettings): Promise<{ folder: string; lock: FolderLock }> {
  for (let place = 1; place <= (redisUrl ? MAX_DAEMONS_PER_FOLDER : 1); place++) {
    const folder = place === 1 ? dataDir : join(dataDir, `daemon-${place}`);
    const lock = await lockFolder(folder);
    if (lock) return { folder, lock };
  }
  throw new InputError(
    `another daemon is using the data folder ${dataDir}; give this one its own --data-dir, or give both --redis`,
  );
}

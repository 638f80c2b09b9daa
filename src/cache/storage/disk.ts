import { LRUCache } from 'lru-cache';
import { Mutex } from '../../common/mutex.js';
import { sizeOf, type CacheSizes, type CacheEntry, type EntryRef } from '../entry.js';
import { CACHE_LIMITS, transitBytes, withTimeout } from '../limits.js';
import type { CacheFolder } from './folder.js';
import { decodeEntry, encodeEntry, fileNameOf, parseFileName } from './format.js';

interface File {
  readonly size: number;
  /** Served from here until the file has been written. */
  unwritten?: CacheEntry | undefined;
  reading?: Promise<CacheEntry | undefined> | undefined;
}

/** File systems hand out whole blocks, which is most of what a small entry costs. */
const BLOCK_BYTES = 4096;

/** The entries on disk. Those used least recently make room for new ones. */
export class DiskTier {
  private readonly files: LRUCache<EntryRef, File>;
  /** Keeps writes and removals in order, so that an eviction frees its space before the write. */
  private readonly changes = new Mutex();
  /** One at a time, so that a burst of requests cannot fill memory or Node's few I/O threads. */
  private readonly reads = new Mutex();
  private unwrittenBytesLeft: number;

  constructor(
    private readonly folder: CacheFolder,
    private readonly sizes: CacheSizes,
    onGone: (ref: EntryRef) => void,
  ) {
    this.unwrittenBytesLeft = transitBytes(sizes);
    this.files = new LRUCache({
      // An entry weighs at least its share of the whole, which bounds their number as well.
      maxSize: Math.max(Math.floor(sizes.diskBytes), 1),
      sizeCalculation: ({ size }) =>
        Math.max(inBlocks(size), Math.ceil(sizes.diskBytes / CACHE_LIMITS.files)),
      disposeAfter: ({ size }, ref) => {
        this.removeFile(ref, size);
        onGone(ref);
      },
    });
  }

  /** Takes up the files of earlier runs, oldest first. Files of other names are left alone. */
  async restore(onFound: (ref: EntryRef) => void): Promise<void> {
    const found = (await this.folder.list()).flatMap((name) => parseFileName(name) ?? []);
    found.sort((one, other) => one.ref.requestedAt - other.ref.requestedAt);
    for (const { ref, size } of found) {
      if (size <= this.sizes.entryBytes + CACHE_LIMITS.headBytes) this.files.set(ref, { size });
      if (this.has(ref)) onFound(ref);
      else this.removeFile(ref, size);
    }
  }

  has(ref: EntryRef): boolean {
    return this.files.has(ref);
  }

  /** Counts as a use, for an entry that was served from memory. */
  touch(ref: EntryRef): void {
    this.files.get(ref);
  }

  async get(ref: EntryRef): Promise<CacheEntry | undefined> {
    const file = this.files.get(ref);
    if (!file || file.unwritten) return file?.unwritten;
    file.reading ??= this.reads.run(() => this.read(ref, file));
    return withTimeout(file.reading);
  }

  /** Does nothing if the entry is larger than the disk's share, or the disk has fallen behind. */
  put(ref: EntryRef, entry: CacheEntry): void {
    const weight = sizeOf(entry);
    if (weight > this.unwrittenBytesLeft) return;
    const encoded = encodeEntry(entry);
    const file: File = { size: encoded.size, unwritten: entry };
    if (!this.files.set(ref, file).has(ref)) return;
    this.unwrittenBytesLeft -= weight;
    void this.changes.run(async () => {
      const name = fileNameOf(ref, file.size);
      const isWritten = this.has(ref) && (await this.folder.write(name, encoded.content()));
      file.unwritten = undefined;
      this.unwrittenBytesLeft += weight;
      if (!isWritten) this.delete(ref);
    });
  }

  delete(ref: EntryRef): void {
    this.files.delete(ref);
  }

  /** Resolves once every change asked for so far has been made. */
  settled(): Promise<void> {
    return this.changes.idle();
  }

  private async read(ref: EntryRef, file: File): Promise<CacheEntry | undefined> {
    const bytes = await this.folder.read(fileNameOf(ref, file.size), file.size);
    file.reading = undefined;
    const entry = bytes && decodeEntry(bytes);
    if (entry?.head.key === ref.key && entry.head.variant === ref.variant) return entry;
    this.delete(ref);
    return undefined;
  }

  private removeFile(ref: EntryRef, size: number): void {
    void this.changes.run(() => this.folder.remove(fileNameOf(ref, size)));
  }
}

function inBlocks(size: number): number {
  return Math.ceil(size / BLOCK_BYTES) * BLOCK_BYTES;
}

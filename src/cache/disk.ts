import { LRUCache } from 'lru-cache';
import { Serial } from '../common/serial.js';
import { BOUNDS, transitBytes, withPatience } from './bounds.js';
import { weightOf, type CacheSizes, type Entry, type Slot } from './entry.js';
import type { Folder } from './folder.js';
import { decodeEntry, encodeEntry, fileNameOf, parseFileName } from './format.js';

interface File {
  readonly size: number;
  /** Stands in for the file until it has been written. */
  unwritten?: Entry | undefined;
  reading?: Promise<Entry | undefined> | undefined;
}

/** File systems hand out whole blocks, which is most of what a small entry costs. */
const BLOCK_BYTES = 4096;

/** The entries on disk. Those used least recently make room for new ones. */
export class Disk {
  private readonly files: LRUCache<Slot, File>;
  /** Writes and removals keep their order, so no write outlives its removal or precedes its room. */
  private readonly changes = new Serial();
  /** One at a time, so that a burst of requests cannot fill memory or Node's few I/O threads. */
  private readonly reads = new Serial();
  private unwrittenBytesLeft: number;

  constructor(
    private readonly folder: Folder,
    private readonly sizes: CacheSizes,
    onGone: (slot: Slot) => void,
  ) {
    this.unwrittenBytesLeft = transitBytes(sizes);
    this.files = new LRUCache({
      // An entry weighs at least its share of the whole, which bounds their number as well.
      maxSize: Math.max(Math.floor(sizes.diskBytes), 1),
      sizeCalculation: ({ size }) =>
        Math.max(inBlocks(size), Math.ceil(sizes.diskBytes / BOUNDS.files)),
      disposeAfter: ({ size }, slot) => {
        this.removeFile(slot, size);
        onGone(slot);
      },
    });
  }

  /** Takes up the files of earlier runs, oldest first. Files of other names are left alone. */
  async restore(onFound: (slot: Slot) => void): Promise<void> {
    const found = (await this.folder.list()).flatMap((name) => parseFileName(name) ?? []);
    found.sort((one, other) => one.slot.requestedAt - other.slot.requestedAt);
    for (const { slot, size } of found) {
      if (size <= this.sizes.entryBytes + BOUNDS.headBytes) this.files.set(slot, { size });
      if (this.has(slot)) onFound(slot);
      else this.removeFile(slot, size);
    }
  }

  has(slot: Slot): boolean {
    return this.files.has(slot);
  }

  /** Counts as a use, for an entry that was served from memory. */
  touch(slot: Slot): void {
    this.files.get(slot);
  }

  async get(slot: Slot): Promise<Entry | undefined> {
    const file = this.files.get(slot);
    if (!file || file.unwritten) return file?.unwritten;
    file.reading ??= this.reads.run(() => this.read(slot, file));
    return withPatience(file.reading);
  }

  /** Does nothing if the entry is larger than the disk's share, or the disk has fallen behind. */
  put(slot: Slot, entry: Entry): void {
    const weight = weightOf(entry);
    if (weight > this.unwrittenBytesLeft) return;
    const encoded = encodeEntry(entry);
    const file: File = { size: encoded.size, unwritten: entry };
    if (!this.files.set(slot, file).has(slot)) return;
    this.unwrittenBytesLeft -= weight;
    void this.changes.run(async () => {
      const name = fileNameOf(slot, file.size);
      const isWritten = this.has(slot) && (await this.folder.write(name, encoded.content()));
      file.unwritten = undefined;
      this.unwrittenBytesLeft += weight;
      if (!isWritten) this.delete(slot);
    });
  }

  delete(slot: Slot): void {
    this.files.delete(slot);
  }

  /** Resolves once every change asked for so far has been made. */
  settled(): Promise<void> {
    return this.changes.idle();
  }

  private async read(slot: Slot, file: File): Promise<Entry | undefined> {
    const bytes = await this.folder.read(fileNameOf(slot, file.size), file.size);
    file.reading = undefined;
    const entry = bytes && decodeEntry(bytes);
    if (entry?.head.key === slot.key && entry.head.variant === slot.variant) return entry;
    this.delete(slot);
    return undefined;
  }

  private removeFile(slot: Slot, size: number): void {
    void this.changes.run(() => this.folder.remove(fileNameOf(slot, size)));
  }
}

function inBlocks(size: number): number {
  return Math.ceil(size / BLOCK_BYTES) * BLOCK_BYTES;
}

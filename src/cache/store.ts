import { LRUCache } from 'lru-cache';
import { BOUNDS } from './bounds.js';
import { Disk } from './disk.js';
import { weightOf, type CacheSizes, type Entry, type Head, type Slot } from './entry.js';
import type { Folder } from './folder.js';
import { isSelectedBy, variantOf, type Asker } from './keys.js';

/** Keys share counters, which bounds them. The cost of sharing is a rare entry not stored. */
const GENERATION_DIGITS = 4;

/** Memory in front of disk, under one index. Every change takes effect at once, files aside. */
export class Store {
  /** For each key, newest first. A slot stays while memory or the disk has its entry. */
  private readonly index = new Map<string, readonly Slot[]>();
  private readonly generations = new Uint32Array(16 ** GENERATION_DIGITS);
  private clearings = 0;
  private readonly memory: LRUCache<Slot, Entry>;
  private readonly disk: Disk;

  private constructor(folder: Folder, sizes: CacheSizes) {
    const onGone = (slot: Slot): void => this.unlistIfGone(slot);
    this.disk = new Disk(folder, sizes, onGone);
    this.memory = new LRUCache({
      maxSize: Math.max(Math.floor(sizes.memoryBytes), 1),
      sizeCalculation: weightOf,
      disposeAfter: (_entry, slot) => onGone(slot),
    });
  }

  static async open(folder: Folder, sizes: CacheSizes): Promise<Store> {
    const store = new Store(folder, sizes);
    await store.disk.restore((slot) => store.list(slot));
    return store;
  }

  /** Changes whenever the key is invalidated. Read it before anything that leads to a `put`. */
  generationOf(key: string): number {
    return this.clearings + (this.generations[counterOf(key)] ?? 0);
  }

  /** The newest entry that the request selects, fresh or not. */
  async find(key: string, asker: Asker): Promise<Entry | undefined> {
    for (const slot of this.slotsOf(key)) {
      if (slot.selectors && variantOf(asker, slot.selectors) !== slot.variant) continue;
      const entry = this.memory.get(slot) ?? (await this.load(slot));
      if (!entry || !isSelectedBy(asker, entry.head)) continue;
      this.disk.touch(slot);
      return entry;
    }
    return undefined;
  }

  /** Ignores an entry that an invalidation, or the answer to a later request, has overtaken. */
  put(entry: Entry, generation: number): void {
    const { key, variant, requestedAt, selectors } = entry.head;
    const rival = this.slotsOf(key).find((slot) => slot.variant === variant);
    if (generation !== this.generationOf(key) || (rival && rival.requestedAt > requestedAt)) return;
    const slot: Slot = { key, variant, requestedAt, selectors };
    this.list(slot);
    this.memory.set(slot, entry);
    this.disk.put(slot, entry);
    this.unlistIfGone(slot);
  }

  /** Removes this very entry, and not one that has replaced it. */
  remove({ key, variant, requestedAt }: Head): void {
    for (const slot of this.slotsOf(key)) {
      if (slot.variant === variant && slot.requestedAt === requestedAt) this.drop(slot);
    }
  }

  /** Returns whether anything was stored under the key. */
  invalidate(key: string): boolean {
    const counter = counterOf(key);
    this.generations[counter] = (this.generations[counter] ?? 0) + 1;
    const slots = this.slotsOf(key);
    for (const slot of slots) this.drop(slot);
    return slots.length > 0;
  }

  clear(): void {
    this.clearings++;
    for (const slot of [...this.index.values()].flat()) this.drop(slot);
  }

  /** Resolves once the files reflect every change made so far. */
  settled(): Promise<void> {
    return this.disk.settled();
  }

  private async load(slot: Slot): Promise<Entry | undefined> {
    const entry = await this.disk.get(slot);
    // It may have been invalidated while it was being read.
    if (!entry || !this.slotsOf(slot.key).includes(slot)) return undefined;
    slot.selectors = entry.head.selectors;
    this.memory.set(slot, entry);
    return entry;
  }

  private slotsOf(key: string): readonly Slot[] {
    return this.index.get(key) ?? [];
  }

  private list(slot: Slot): void {
    const others = this.slotsOf(slot.key);
    this.index.set(slot.key, [slot, ...others]);
    const replaced = others.find(({ variant }) => variant === slot.variant);
    const surplus = replaced ?? others[BOUNDS.variantsPerKey - 1];
    if (surplus) this.drop(surplus);
  }

  private drop(slot: Slot): void {
    this.memory.delete(slot);
    this.disk.delete(slot);
  }

  private unlistIfGone(slot: Slot): void {
    if (this.memory.has(slot) || this.disk.has(slot)) return;
    const others = this.slotsOf(slot.key).filter((other) => other !== slot);
    if (others.length > 0) this.index.set(slot.key, others);
    else this.index.delete(slot.key);
  }
}

function counterOf(key: string): number {
  return parseInt(key.slice(0, GENERATION_DIGITS), 16);
}

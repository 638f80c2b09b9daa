import { LRUCache } from 'lru-cache';
import {
  sizeOf,
  type CacheSizes,
  type CacheEntry,
  type StoredHead,
  type EntryRef,
} from '../entry.js';
import { isSelectedBy, variantOf, type Requester } from '../keys.js';
import { CACHE_LIMITS } from '../limits.js';
import { DiskTier } from './disk.js';
import type { CacheFolder } from './folder.js';

/** Keys share counters, which bounds them. The cost of sharing is a rare entry not stored. */
const GENERATION_DIGITS = 4;

/** A memory tier and a disk tier under one index. Changes apply at once; files follow later. */
export class CacheStore {
  /** For each key, newest first. A reference stays while memory or the disk has its entry. */
  private readonly index = new Map<string, readonly EntryRef[]>();
  private readonly generations = new Uint32Array(16 ** GENERATION_DIGITS);
  private clearings = 0;
  private readonly memory: LRUCache<EntryRef, CacheEntry>;
  private readonly disk: DiskTier;

  private constructor(folder: CacheFolder, sizes: CacheSizes) {
    const onGone = (ref: EntryRef): void => this.unlistIfGone(ref);
    this.disk = new DiskTier(folder, sizes, onGone);
    this.memory = new LRUCache({
      maxSize: Math.max(Math.floor(sizes.memoryBytes), 1),
      sizeCalculation: sizeOf,
      disposeAfter: (_entry, ref) => onGone(ref),
    });
  }

  static async open(folder: CacheFolder, sizes: CacheSizes): Promise<CacheStore> {
    const store = new CacheStore(folder, sizes);
    await store.disk.restore((ref) => store.list(ref));
    return store;
  }

  /** Changes whenever the key is invalidated. Read it before anything that leads to a `put`. */
  generationOf(key: string): number {
    return this.clearings + (this.generations[counterOf(key)] ?? 0);
  }

  has(key: string): boolean {
    return this.index.has(key);
  }

  /** The newest entry that the request selects, fresh or not. */
  async find(key: string, requester: Requester): Promise<CacheEntry | undefined> {
    for (const ref of this.refsOf(key)) {
      if (ref.selectors && variantOf(requester, ref.selectors) !== ref.variant) continue;
      const entry = this.memory.get(ref) ?? (await this.load(ref));
      if (!entry || !isSelectedBy(requester, entry.head)) continue;
      this.disk.touch(ref);
      return entry;
    }
    return undefined;
  }

  /** Ignores an entry that an invalidation, or the answer to a later request, has overtaken. */
  put(entry: CacheEntry, generation: number): void {
    const { key, variant, requestedAt, selectors } = entry.head;
    const existing = this.refsOf(key).find((ref) => ref.variant === variant);
    if (generation !== this.generationOf(key) || (existing && existing.requestedAt > requestedAt))
      return;
    const ref: EntryRef = { key, variant, requestedAt, selectors };
    this.list(ref);
    this.memory.set(ref, entry);
    this.disk.put(ref, entry);
    this.unlistIfGone(ref);
  }

  /** Removes this very entry, and not one that has replaced it. */
  remove({ key, variant, requestedAt }: StoredHead): void {
    for (const ref of this.refsOf(key)) {
      if (ref.variant === variant && ref.requestedAt === requestedAt) this.drop(ref);
    }
  }

  /** Returns whether anything was stored under the key. */
  invalidate(key: string): boolean {
    const counter = counterOf(key);
    this.generations[counter] = (this.generations[counter] ?? 0) + 1;
    const slots = this.refsOf(key);
    for (const ref of slots) this.drop(ref);
    return slots.length > 0;
  }

  clear(): void {
    this.clearings++;
    for (const ref of [...this.index.values()].flat()) this.drop(ref);
  }

  /** Resolves once the files reflect every change made so far. */
  settled(): Promise<void> {
    return this.disk.settled();
  }

  private async load(ref: EntryRef): Promise<CacheEntry | undefined> {
    const entry = await this.disk.get(ref);
    // It may have been invalidated while it was being read.
    if (!entry || !this.refsOf(ref.key).includes(ref)) return undefined;
    ref.selectors = entry.head.selectors;
    this.memory.set(ref, entry);
    return entry;
  }

  private refsOf(key: string): readonly EntryRef[] {
    return this.index.get(key) ?? [];
  }

  private list(ref: EntryRef): void {
    const others = this.refsOf(ref.key);
    this.index.set(ref.key, [ref, ...others]);
    const replaced = others.find(({ variant }) => variant === ref.variant);
    const surplus = replaced ?? others[CACHE_LIMITS.variantsPerKey - 1];
    if (surplus) this.drop(surplus);
  }

  private drop(ref: EntryRef): void {
    this.memory.delete(ref);
    this.disk.delete(ref);
  }

  private unlistIfGone(ref: EntryRef): void {
    if (this.memory.has(ref) || this.disk.has(ref)) return;
    const others = this.refsOf(ref.key).filter((other) => other !== ref);
    if (others.length > 0) this.index.set(ref.key, others);
    else this.index.delete(ref.key);
  }
}

function counterOf(key: string): number {
  return parseInt(key.slice(0, GENERATION_DIGITS), 16);
}

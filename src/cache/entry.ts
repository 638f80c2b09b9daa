import type { HeaderList } from '../http/headers.js';

/** All that is kept of a response but its body. Of the request, only hashes are kept. */
export interface StoredHead {
  /** See `keyOf`. */
  readonly key: string;
  /** The request fields that choose between the responses under one key. */
  readonly selectors: readonly string[];
  /** A hash of those fields' values; see `variantOf`. */
  readonly variant: string;
  /** See `etagOwnerOf`. Absent if the response has no ETag, or its ETag is the same for everyone. */
  readonly etagOwner?: string | undefined;
  readonly status: number;
  readonly reason?: string | undefined;
  readonly headers: HeaderList;
  /** Milliseconds since the epoch. */
  readonly requestedAt: number;
  readonly receivedAt: number;
}

export interface CacheEntry {
  readonly head: StoredHead;
  readonly body: Buffer;
}

export interface CacheSizes {
  readonly memoryBytes: number;
  readonly diskBytes: number;
  readonly entryBytes: number;
}

/** Identifies one entry, in memory or on disk. An entry that replaces it gets a new reference. */
export interface EntryRef {
  readonly key: string;
  readonly variant: string;
  readonly requestedAt: number;
  /** Unknown for a file from an earlier run, until it has been read. */
  selectors?: readonly string[];
}

const ENTRY_OVERHEAD = 1024;
const FIELD_OVERHEAD = 128;

/** About how much memory an entry takes. */
export function sizeOf({ head, body }: CacheEntry): number {
  return head.headers.reduce(
    (sum, [name, value]) => sum + name.length + value.length + FIELD_OVERHEAD,
    body.length + ENTRY_OVERHEAD,
  );
}

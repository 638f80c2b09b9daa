import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { quickHash } from '../../common/hash.js';
import type { Exchange, Reply } from '../../http/exchange.js';
import { headerValue, withoutHeaders, type HeaderList } from '../../http/headers.js';

type Side = 'anonymous' | 'whole';

const MAX_VALIDATORS = 50_000;
const CONDITIONS = ['if-none-match', 'if-modified-since', 'if-range'];

/**
 * A browser sends an ETag back like a cookie. One that came by an anonymous hop must not return by
 * a paid exit, nor the reverse, or a site could tie the two addresses together.
 */
export class Validators {
  private readonly sides = new LRUCache<number, Side | 'both'>(atMost(MAX_VALIDATORS));

  note({ target }: Exchange, { headers }: Reply, side: Side): void {
    for (const key of keysOf(target.name, headers, ['etag', 'last-modified'])) {
      const known = this.sides.get(key);
      if (known !== side) this.sides.set(key, known ? 'both' : side);
    }
  }

  /** Makes the request unconditional if one of its validators is known only to the other side. */
  withoutForeign(exchange: Exchange, side: Side): Exchange {
    const sides = keysOf(exchange.target.name, exchange.headers, CONDITIONS).map((key) =>
      this.sides.get(key),
    );
    if (sides.every((known) => !known || known === side || known === 'both')) return exchange;
    return { ...exchange, headers: withoutHeaders(exchange.headers, ...CONDITIONS) };
  }
}

/** Hashed, as a site chooses a validator's length. */
function keysOf(host: string, headers: HeaderList, names: readonly string[]): number[] {
  return names
    .map((name) => headerValue(headers, name))
    .filter((validator) => validator !== undefined)
    .map((validator) => quickHash(validator, quickHash(host)) | 0);
}

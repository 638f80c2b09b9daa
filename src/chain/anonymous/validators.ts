import { LRUCache } from 'lru-cache';
import { sha256 } from '../../common/hash.js';
import type { Exchange, Reply } from '../../http/exchange.js';
import { headerValue, withoutHeaders, type HeaderList } from '../../http/headers.js';

type Side = 'anonymous' | 'whole';

const MAX_VALIDATORS = 20_000;
const CONDITIONS = ['if-none-match', 'if-modified-since', 'if-range'];

/**
 * A browser sends an ETag back like a cookie. One that came by an anonymous hop must not return by
 * a paid exit, nor the reverse, or a site could tie the two addresses together.
 */
export class Validators {
  private readonly sides = new LRUCache<string, Side | 'both'>({ max: MAX_VALIDATORS });

  note({ target }: Exchange, { headers }: Reply, side: Side): void {
    const key = keyOf(target.name, headers, ['etag', 'last-modified']);
    if (!key) return;
    const known = this.sides.get(key);
    if (known !== side) this.sides.set(key, known ? 'both' : side);
  }

  /** Makes the request unconditional if its validator is known only to the other side. */
  withoutForeign(exchange: Exchange, side: Side): Exchange {
    const key = keyOf(exchange.target.name, exchange.headers, CONDITIONS);
    const known = key && this.sides.get(key);
    if (!known || known === side || known === 'both') return exchange;
    return { ...exchange, headers: withoutHeaders(exchange.headers, ...CONDITIONS) };
  }
}

/** By the first of these fields that is present. Hashed, as a site chooses its length. */
function keyOf(host: string, headers: HeaderList, names: readonly string[]): string | undefined {
  for (const name of names) {
    const validator = headerValue(headers, name);
    if (validator !== undefined) return sha256(`${host} ${validator}`);
  }
  return undefined;
}

// How requests are told apart. Only hashes leave this module, so that no URL, session name, cookie
// or credential of a request is ever stored.
import { sha256 } from '../common/hash.js';
import type { Exchange } from '../http/exchange.js';
import { headerValue, listTokens } from '../http/headers.js';
import type { StoredHead } from './entry.js';

/** A selector that stands for the session. No header can have this name. */
export const SESSION = ':session';

export type Requester = Pick<Exchange, 'headers' | 'session'>;

export interface Resource {
  readonly method: string;
  readonly path: string;
  readonly body?: Buffer | undefined;
}

/** In these, case and the spaces around commas mean nothing. */
const TOKEN_LISTS = new Set(['accept-encoding', 'accept-language']);

/**
 * The dialled target and Host both count, or one server could plant answers for another. What an
 * aggressive mode stores belongs to one session, and the standard mode never sees it.
 */
export function keyOf(
  { target, headers, session }: Pick<Exchange, 'target' | 'headers' | 'session'>,
  isAggressive: boolean,
  { method, path, body }: Resource,
): string {
  return digest([
    isAggressive ? ['aggressive', session] : 'standard',
    target.origin,
    target.servername,
    headerValue(headers, 'host')?.toLowerCase(),
    method,
    path,
    body?.length ? [headerValue(headers, 'content-type'), sha256(body)] : undefined,
  ]);
}

/** RFC 9111 section 4.1. An absent field differs from an empty one. */
export function variantOf({ headers, session }: Requester, selectors: readonly string[]): string {
  return digest(
    selectors.map((name) => {
      const value = name === SESSION ? session : headerValue(headers, name);
      return [name, value && TOKEN_LISTS.has(name) ? listTokens(value) : value];
    }),
  );
}

export function isSelectedBy(requester: Requester, { selectors, variant }: StoredHead): boolean {
  return variantOf(requester, selectors) === variant;
}

function digest(parts: unknown[]): string {
  return sha256(JSON.stringify(parts)).slice(0, 32);
}

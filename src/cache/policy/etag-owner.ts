// A site can give each visitor an ETag of their own, and recognise them by it as by a cookie. So a
// stored ETag belongs to the session that fetched it, until another session is sent the same. Pure.
import { headerValue, withoutHeaders, type HeaderList } from '../../http/headers.js';
import type { StoredHead } from '../entry.js';
import { SESSION, variantOf, type Requester } from '../keys.js';

/** The stored head, without an ETag that belongs to another session. */
export function headFor(requester: Requester, head: StoredHead): StoredHead {
  if (head.etagOwner === undefined || head.etagOwner === sessionHashOf(requester)) return head;
  return { ...head, headers: withoutHeaders(head.headers, 'etag') };
}

/** The owner to store with a new response. `previous` is the entry that it replaces. */
export function etagOwnerOf(
  requester: Requester,
  response: HeaderList,
  previous: StoredHead | undefined,
): string | undefined {
  const etag = headerValue(response, 'etag');
  if (etag === undefined) return undefined;
  const owner = sessionHashOf(requester);
  const isSame = previous !== undefined && headerValue(previous.headers, 'etag') === etag;
  return isSame && previous.etagOwner !== owner ? undefined : owner;
}

/** A 304 leaves the stored ETag in place, so it can only show that the ETag is shared. */
export function etagOwnerAfter304(
  requester: Requester,
  notModified: HeaderList,
  stored: StoredHead,
): string | undefined {
  const isSame = headerValue(notModified, 'etag') === headerValue(stored.headers, 'etag');
  return isSame ? etagOwnerOf(requester, notModified, stored) : stored.etagOwner;
}

function sessionHashOf(requester: Requester): string {
  return variantOf(requester, [SESSION]);
}

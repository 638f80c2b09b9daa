// Conditional requests: ours to the origin, and a client's to us. Pure.
import {
  headerValue,
  isNamed,
  withoutHeaders,
  type Header,
  type HeaderList,
} from '../../http/headers.js';
import type { StoredHead } from '../entry.js';
import { dateIn } from '../../http/http-date.js';

type Stored = Pick<StoredHead, 'status' | 'headers'>;

/** These describe the stored bytes, which a 304 does not change (RFC 9111 section 3.2). */
const OF_THE_BODY = ['content-length', 'content-encoding', 'content-range', 'content-md5', 'etag'];

/** Origins ignore conditions where the answer is not a success (RFC 9110 section 13.2.1). */
export function hasValidator({ status, headers }: Stored): boolean {
  return status < 300 && conditionsFor(headers).length > 0;
}

/** The client's own conditions go, as a 304 to them would say nothing about what is stored. */
export function asRevalidation(request: HeaderList, stored: Stored): Header[] {
  const unconditional = withoutHeaders(request, 'if-none-match', 'if-modified-since');
  return [...unconditional, ...conditionsFor(stored.headers)];
}

/** The stored fields, each replaced in its place by those of a 304, and then the new ones. */
export function refreshed(stored: HeaderList, notModified: HeaderList, now: number): HeaderList {
  const updates = withoutHeaders(notModified, ...OF_THE_BODY);
  // The old Date and Age would make the response stale again at once.
  if (headerValue(updates, 'date') === undefined)
    updates.push(['Date', new Date(now).toUTCString()]);
  return withReplaced(withoutHeaders(stored, 'age'), updates);
}

/** Puts `news` where the fields of the same names were, and the rest at the end. */
export function withReplaced(headers: HeaderList, updates: HeaderList): Header[] {
  const due = new Map<string, Header[]>();
  for (const header of updates) {
    const name = header[0].toLowerCase();
    const repeats = due.get(name);
    if (repeats) repeats.push(header);
    else due.set(name, [header]);
  }
  const merged = headers.flatMap((header) => {
    const replacements = due.get(header[0].toLowerCase());
    return replacements ? replacements.splice(0) : [header];
  });
  return [...merged, ...[...due.values()].flat()];
}

/** RFC 9110 sections 13.1.2 and 13.1.3: whether the client already has this response. */
export function isNotModified(request: HeaderList, stored: HeaderList): boolean {
  const tags = headerValue(request, 'if-none-match');
  if (tags !== undefined) {
    const etag = stored.find((header) => isNamed(header, 'etag'))?.[1];
    const listed: string[] = tags.match(/"[^"]*"/g) ?? [];
    if (tags === '*' || tags === etag) return true;
    return etag !== undefined && listed.includes(etag.replace(/^W\//, ''));
  }
  const since = dateIn(request, 'if-modified-since');
  if (since === undefined) return false;
  const modified = dateIn(stored, 'last-modified') ?? dateIn(stored, 'date');
  return modified !== undefined && modified <= since;
}

function conditionsFor(stored: HeaderList): Header[] {
  const conditions: Header[] = [];
  const etag = headerValue(stored, 'etag');
  const modified = headerValue(stored, 'last-modified');
  if (etag) conditions.push(['If-None-Match', etag]);
  if (modified) conditions.push(['If-Modified-Since', modified]);
  return conditions;
}

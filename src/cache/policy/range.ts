import { headerValue, type HeaderList } from '../../http/headers.js';

/** Both ends are included, as in Content-Range. */
export interface ByteRange {
  readonly first: number;
  readonly last: number;
}

/** RFC 9110 section 14.1.2, for one range that can be satisfied. Any other may be ignored. */
export function parseByteRange(field: string, length: number): ByteRange | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(field) ?? [];
  if (!from && !to) return undefined;
  const first = from ? Number(from) : Math.max(length - Number(to), 0);
  const last = from && to ? Math.min(Number(to), length - 1) : length - 1;
  return first <= last ? { first, last } : undefined;
}

/** RFC 9110 section 13.1.5: a range of some other version is of no use to the client. */
export function passesIfRange(request: HeaderList, stored: HeaderList): boolean {
  const validator = headerValue(request, 'if-range');
  if (validator === undefined) return true;
  if (validator.startsWith('W/')) return false;
  return ['etag', 'last-modified'].some((name) => headerValue(stored, name) === validator);
}

// Turns a request's head into HTTP/2 fields.
import type { Exchange } from '../../http/exchange.js';
import { headerValue, withoutHeaders } from '../../http/headers.js';
import { toHttp2Fields, type Http2Fields } from '../../http/http2-headers.js';

const MAX_COOKIE_CRUMBS = 64;

/** The pseudo-headers come in Chromium's order. */
export function requestFields({ method, headers, target, path }: Exchange): Http2Fields {
  const fields = toHttp2Fields(withoutHeaders(headers, 'host'), {
    ':method': method,
    ':authority': headerValue(headers, 'host') ?? target.authority,
    ':scheme': target.scheme,
    ':path': path,
  });
  // Sent apart, as browsers do, cookies that have not changed compress to a byte each.
  const crumbs = typeof fields.cookie === 'string' ? fields.cookie.split('; ') : [];
  if (crumbs.length > 1 && crumbs.length <= MAX_COOKIE_CRUMBS && crumbs.every(isCleanCrumb)) {
    fields.cookie = crumbs;
  }
  return fields;
}

function isCleanCrumb(crumb: string): boolean {
  return crumb !== '' && crumb === crumb.trim();
}

// Who may use the admin API. Crawled pages run in a browser beside the daemon, so being on
// loopback is not enough. Pure.
import type { IncomingHttpHeaders } from 'node:http';
import { isLoopback, withoutBrackets } from '../common/addresses.js';
import { InputError } from '../common/errors.js';
import { secretsMatch } from '../common/hash.js';

export interface AdminRequest {
  readonly headers: IncomingHttpHeaders;
  /** A GET of the dashboard's page. */
  readonly isFrontPage: boolean;
  readonly needsToken: boolean;
}

/** Throws an InputError with status 401 or 403. */
export function checkAccess(
  { headers, isFrontPage, needsToken }: AdminRequest,
  token?: string,
): void {
  const { host = '', origin, authorization = '' } = headers;
  const addressed = URL.parse(`http://${host}`);
  // A page can point its own name at 127.0.0.1, and is then no longer foreign.
  if (!token && !isLoopback(withoutBrackets(addressed?.hostname ?? ''))) {
    throw new InputError(
      'Host: must be localhost or a loopback address; or set --admin-token',
      403,
    );
  }
  if (origin !== undefined && !isSameOrigin(origin, host)) {
    throw new InputError('Origin: pages of other sites may not use the admin API', 403);
  }
  const site = headers['sec-fetch-site'];
  const isFollowedLink =
    isFrontPage &&
    headers['sec-fetch-mode'] === 'navigate' &&
    (headers['sec-fetch-dest'] ?? 'document') === 'document';
  // Another port of localhost counts as same-site.
  if (site !== undefined && site !== 'same-origin' && site !== 'none' && !isFollowedLink) {
    throw new InputError('Sec-Fetch-Site: pages of other sites may not use the admin API', 403);
  }
  if (!token || !needsToken) return;
  const given = /^bearer +(\S+)$/i.exec(authorization)?.[1] ?? '';
  if (!secretsMatch(given, token)) {
    throw new InputError('Authorization: must be "Bearer" and the admin token', 401);
  }
}

function isSameOrigin(origin: string, host: string): boolean {
  const page = URL.parse(origin);
  if (!page || !/^https?:$/.test(page.protocol)) return false;
  return page.host === URL.parse(`${page.protocol}//${host}`)?.host;
}

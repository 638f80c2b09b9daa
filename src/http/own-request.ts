import { Cancellation } from '../common/cancellation.js';
import { ignore } from '../common/errors.js';
import type { Exchange } from './exchange.js';
import type { Target } from './target.js';

/** A GET that the daemon makes for itself, to try an end proxy. */
export function ownRequest(target: Target, path: string): Exchange {
  return {
    kind: 'request',
    method: 'GET',
    target,
    path,
    url: target.origin + path,
    headers: [
      ['Host', target.authority],
      ['User-Agent', 'Mozilla/5.0'],
      ['Accept', '*/*'],
    ],
    isHttp2: false,
    body: undefined,
    resourceTypes: ['other'],
    session: undefined,
    connection: { destroyed: true },
    client: { destroyed: true },
    cancellation: new Cancellation(),
    sendInterim: ignore,
  };
}

// Chromium tries https:// first for an http:// page. It goes back to HTTP on a network error or
// after three seconds, but not on our 502. Its request looks like any other for that page, so
// the 502 waits: an upgrade is given up meanwhile, and a page that was meant still learns the cause.
import type { Exchange } from '../http/exchange.js';
import { isPage } from '../http/initiator.js';
import type { ProxyError } from '../http/proxy-error.js';

const UPGRADE_MS = 4_000;

/** Whether a Chromium page has failed in a way that a site with no HTTPS would. */
export function mayBeHttpsUpgrade(exchange: Exchange, { kind, details }: ProxyError): boolean {
  const { tlsClient, target, method } = exchange;
  const isChromium = tlsClient?.kind.isBrowser === true && tlsClient.kind.sendsGrease;
  if (!isChromium || target.port !== 443 || method !== 'GET' || !isPage(exchange)) return false;
  if (kind === 'dns' || kind === 'forbidden-address' || kind === 'end-proxy-login') return false;
  return details.stage === 'tunnel' || details.stage === 'origin';
}

export function outlastUpgrade({ cancellation }: Exchange, startedAt: number): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, startedAt + UPGRADE_MS - Date.now());
    cancellation.subscribe(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}

// What a client needs in order to connect: the proxy's address and the CA.
import type { Health } from '../api/health.js';
import { reasonFor, send } from './api.js';
import { byId, html, patch } from './dom.js';
import { say } from './widgets.js';

const CA_FILE = 'shunpike-ca.pem';
const DOWNLOAD_GRACE_MS = 60_000;

export function showAddress({ proxyUrl, version }: Health): void {
  // A wildcard is no address to dial, but the one that this page came from is.
  const address = proxyUrl.replace(/(?<=\/\/)(0\.0\.0\.0|\[::\])(?=:)/, location.hostname);
  patch(byId('proxy-address'), address);
  patch(byId('version'), version);
  patch(byId('curl-line'), `curl --proxy ${address} --cacert ${CA_FILE} https://example.com/`);
  patch(byId('playwright-line'), `chromium.launch({ proxy: { server: '${address}' } })`);
}

export function wireCaDownload(): void {
  for (const button of document.querySelectorAll('.download-ca')) {
    button.addEventListener('click', () => {
      downloadCa().then(
        () => say(byId('download-error')),
        (error) => say(byId('download-error'), `The CA was not downloaded. ${reasonFor(error)}`),
      );
    });
  }
}

/** A plain link could not carry the token. */
async function downloadCa(): Promise<void> {
  const href = URL.createObjectURL(await (await send('ca.pem')).blob());
  html('a', { href, download: CA_FILE }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_GRACE_MS);
}

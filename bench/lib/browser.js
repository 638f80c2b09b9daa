import { createHash } from 'node:crypto';
import { chromium } from 'playwright-core';
import { onCleanUp } from './cleanup.js';
import { Connection } from './connection.js';
import { locate } from './tools.js';

/** The leaf's key is pinned rather than the CA's, since not every proxy sends its CA along. */
async function leafKeyHash(via, site) {
  const connection = await Connection.open(via, site);
  const { publicKey } = connection.socket.getPeerX509Certificate();
  connection.close();
  return createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64');
}

/** A Chromium that trusts `sites` only as seen through `via`, and can reach nothing but loopback. */
export async function launchBrowser(via, ...sites) {
  const keys = await Promise.all(sites.map((site) => leafKeyHash(via, site)));
  // Later bypass rules win: everything avoids the proxy, and so fails to resolve, except loopback.
  const proxyArgs = [`--proxy-server=127.0.0.1:${via.port}`, '--proxy-bypass-list=*;<-loopback>'];
  const browser = await chromium.launch({
    executablePath: locate('chromium'),
    handleSIGINT: false,
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
      `--ignore-certificate-errors-spki-list=${keys.join(',')}`,
      ...(via.port ? proxyArgs : ['--no-proxy-server']),
    ],
  });
  return {
    newPage: (options) => browser.newPage(options),
    close: onCleanUp(() => browser.close()),
  };
}

/** Loads a page, and throws unless it and all it fetched have the size that `sizeOf(path)` gives. */
export async function loadPage(page, site, path, sizeOf) {
  await page.goto(`https://${site.host}:${site.port}${path}`);
  const [document, ...assets] = await page.evaluate(() =>
    ['navigation', 'resource']
      .flatMap((type) => performance.getEntriesByType(type))
      .map((entry) => entry.toJSON()),
  );
  for (const { name, responseStatus, decodedBodySize } of [document, ...assets]) {
    if (responseStatus !== 200 || decodedBodySize !== sizeOf(new URL(name).pathname)) {
      throw new Error(`${name}: status ${responseStatus}, ${decodedBodySize} bytes`);
    }
  }
  return {
    loadMs: document.loadEventStart,
    protocol: document.nextHopProtocol,
    assets: assets.length,
  };
}

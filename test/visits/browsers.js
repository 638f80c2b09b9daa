// A browser for a whole file, as a function from a proxy's URL to a tab in a new context.
import puppeteer from 'puppeteer-core';
import { startChromium } from '../support/browsers.js';
import { defer, tempDir } from '../support/cleanup.js';
import { findProgram } from '../support/programs.js';
import { DATACENTER, startProxyAt } from './network.js';

/** These replace Playwright's list. A new context costs half as much without the first five. */
const UNWANTED_FEATURES = [
  ...['WebUIOmniboxPopup', 'WebUIOmniboxAimPopup', 'PreloadTopChromeWebUI', 'RenderDocument'],
  ...['SpareRendererForSitePerProcess', 'PaintHolding', 'DestroyProfileOnBrowserClose'],
  ...['MediaRouter', 'OptimizationHints', 'NetworkTimeServiceQuerying', 'PreconnectToSearch'],
];

export async function chromium() {
  const args = [
    // Every daemon has its own CA. A context's ignoreHTTPSErrors would not cover a service worker.
    '--ignore-certificate-errors',
    `--disable-features=${UNWANTED_FEATURES}`,
    '--disable-gpu',
  ];
  const browser = await startChromium(undefined, { args });
  return async (server) => tabIn(await browser.newContext({ proxy: { server }, viewport: null }));
}

export async function firefox() {
  // What Firefox asks for outside a context ends here.
  const { port } = await startProxyAt(DATACENTER);
  const browser = await puppeteer.launch({
    browser: 'firefox',
    executablePath: findProgram('firefox-esr'),
    env: { PATH: process.env.PATH, HOME: tempDir() },
    acceptInsecureCerts: true,
    extraPrefsFirefox: {
      'network.proxy.type': 1,
      'network.proxy.http': '127.0.0.1',
      'network.proxy.http_port': port,
      'network.proxy.ssl': '127.0.0.1',
      'network.proxy.ssl_port': port,
      'network.proxy.allow_hijacking_localhost': true,
      'network.proxy.failover_direct': false,
      'network.proxy.allow_bypass': false,
      'network.dns.disabled': true,
    },
  });
  defer(() => browser.close());
  return async (server) =>
    tabIn(await browser.createBrowserContext({ proxyServer: new URL(server).host }));
}

function tabIn(context) {
  defer(() => context.close());
  return context.newPage();
}

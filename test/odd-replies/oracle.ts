// The oracle is Chromium with no proxy: it must make the same of each response through Shunpike.
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect } from 'vitest';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { defer } from '../support/cleanup.js';
import { startDaemon } from '../support/daemon.js';
import { startRawOrigin } from '../support/origins.js';
import { CUT, WHOLE } from './http1-cases.js';

export const CASES = [...WHOLE, ...CUT];
export const titleOf = (pieces) => JSON.stringify(pieces).slice(0, 160);

/** Answers `/N` with case number N, and any other path with a plain page. */
export function startSite(secure) {
  const answer = async (socket, asked) => {
    const [, path, index] = /^GET (\/(\d+)?\S*)/.exec(asked) ?? [];
    const plain = `HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nConnection: close\r\n\r\nat ${path}`;
    for (const [n, piece] of [CASES[index] ?? plain].flat().entries()) {
      if (n > 0) await sleep(30);
      socket.write(piece, 'latin1');
    }
    // Chromium drops what it has not yet parsed of a page when that fails.
    if (CUT.includes(CASES[index])) await sleep(300);
    socket.end();
  };
  return startRawOrigin(answer, { secure });
}

/** Runs in the page. The proxy's own 502 counts as the failure that the browser would have had. */
async function byFetch(url) {
  try {
    const response = await fetch(url, { cache: 'no-store' });
    if (response.headers.has('proxy-status')) return 'failed';
    return [response.status, response.headers.get('x-mark'), await response.text()];
  } catch {
    return 'failed';
  }
}

/** Chromium commits its error page after the navigation has failed, which would end the next one. */
async function leaveErrorPage(page) {
  const hasCommitted = () => page.url().startsWith('chrome-error:');
  for (let waited = 0; !hasCommitted() && waited < 3_000; waited += 10) await sleep(10);
  const leave = () => page.goto('data:text/html,', { timeout: 5_000 }).then(() => 'left', String);
  await expect.poll(leave).toBe('left');
}

async function byNavigation(page, url, triesLeft = 3) {
  const response = await page.goto(url, { waitUntil: 'commit' }).catch(() => leaveErrorPage(page));
  if (!response) return 'failed';
  if (response.headers()['proxy-status']) return page.waitForLoadState().then(() => 'failed');
  // A page that was cut short never leaves the state `loading`.
  const isShown = () =>
    document.readyState !== 'loading' || document.body?.innerText.endsWith('quince');
  await page.waitForFunction(isShown, null, { polling: 10, timeout: 5_000 }).catch(() => {});
  const text = await page.evaluate(() => document.body?.innerText);
  // On a busy machine, Chromium may lose a cut page to its own error.
  return text === undefined && triesLeft > 1
    ? byNavigation(page, url, triesLeft - 1)
    : [response.status(), text];
}

/** One Chromium for a suite. */
export function useOracle() {
  let browser;
  beforeAll(async () => {
    browser = await startChromium();
  });

  async function openPage(daemon, url) {
    const proxy = daemon && { server: daemon.proxyUrl };
    const page = await browser.newPage({ proxy, ignoreHTTPSErrors: true });
    defer(() => page.close());
    await page.goto(url);
    return page;
  }

  const HOW = {
    fetch: (page, url) => page.evaluate(byFetch, url),
    navigation: byNavigation,
  };

  /** What Chromium makes of each `[title, url]` with no proxy, and through Shunpike. */
  async function compare(how, home, cases) {
    const daemon = await startDaemon({ block: [ONLY_LOOPBACK] });
    const resultsThrough = async (proxy) => {
      const page = await openPage(proxy, home);
      const results = [];
      for (const [title, url] of cases)
        results.push(JSON.stringify([title, await HOW[how](page, url)]));
      return results;
    };
    const [oracle, ours] = await Promise.all([undefined, daemon].map(resultsThrough));
    return { oracle, ours, loaded: oracle.filter((one) => !one.includes('"failed"')).length };
  }

  return { openPage, compare };
}

// The real clients. `start()` resolves to `newVisitor(proxy, withPort)`, where `proxy` is
// `{ proxyUrl, trusted }` and `trusted` is the path of the roots that a tool is to trust.
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import puppeteer from 'puppeteer-core';
import { CHROMIUM, NO_LOOKUPS } from '../support/browsers.js';
import { defer, tempDir } from '../support/cleanup.js';
import { runProgram, startProgram } from '../support/programs.js';
import { PYTHON } from '../support/requirements.js';
import { chromium, firefox } from '../visits/browsers.js';
import { visitorAt } from '../visits/harness.js';

const CLEAN = { env: { PATH: process.env.PATH } };

function browser(name, needs, launch) {
  const start = async () => {
    const newTab = await launch();
    return async (proxy, withPort) => browsing(await newTab(proxy.proxyUrl), proxy, withPort);
  };
  return { name, needs, start, isBrowser: true };
}

/** A visitor whose `open` gives the browser's error if the page cannot be loaded. */
export function browsing(tab, proxy, withPort) {
  const visitor = visitorAt(tab, proxy, withPort);
  let onFailure;
  tab.on('requestfailed', (request) => {
    const error = request.failure()?.errorText;
    if (request.isNavigationRequest() && !/ABORTED/.test(error)) onFailure?.(error);
  });
  const orFailure =
    (act) =>
    (...args) =>
      Promise.race([new Promise((resolve) => (onFailure = resolve)), act(...args)]);
  return { ...visitor, open: orFailure(visitor.open), click: orFailure(visitor.click) };
}

async function chromiumUnderPuppeteer() {
  const launched = await puppeteer.launch({
    executablePath: CHROMIUM,
    args: [NO_LOOKUPS, '--no-sandbox', '--ignore-certificate-errors', '--disable-gpu'],
  });
  defer(() => launched.close());
  return async (proxyServer) => {
    const context = await launched.createBrowserContext({
      proxyServer,
      proxyBypassList: ['<-loopback>'],
    });
    defer(() => context.close());
    return context.newPage();
  };
}

/** `open` and `post` resolve to the text of a 200, to any other status, or to the tool's error. */
function tool(name, needs, newSender) {
  const newVisitor = (proxy, withPort) => {
    const send = newSender(proxy);
    const ask = async (url, { followsRedirects = true, body } = {}) => {
      const { status, text, error } = await send({ url: withPort(url), followsRedirects, body });
      return error ?? (status === 200 ? text.trim() : String(status));
    };
    return { proxy, withPort, open: ask, post: (url, body) => ask(url, { body }) };
  };
  return { name, needs, start: () => newVisitor };
}

function curlSender({ proxyUrl, trusted }) {
  const jar = join(tempDir(), 'cookies');
  return async ({ url, followsRedirects, body }) => {
    const args = [
      ...['-sS', '--max-time', '30', '--proxy', proxyUrl, '--cacert', trusted],
      ...['--cookie', jar, '--cookie-jar', jar, '--write-out', '%{http_code}'],
      ...(followsRedirects ? ['--location'] : []),
      ...(body === undefined ? [] : ['--data', body]),
    ];
    const { code, stdout, stderr } = await runProgram('curl', [...args, url], CLEAN);
    return code
      ? { error: stderr }
      : { status: Number(stdout.slice(-3)), text: stdout.slice(0, -3) };
  };
}

function pythonSender(library, { proxyUrl, trusted }) {
  const args = [join(import.meta.dirname, 'session.py'), library, proxyUrl, trusted];
  const { child, output } = startProgram(PYTHON, args, { ...CLEAN, stdio: 'pipe' });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async (asked) => {
    child.stdin.write(`${JSON.stringify(asked)}\n`);
    const { value } = await lines.next();
    if (!value) throw new Error(`Python ended: ${output.stderr}`);
    return JSON.parse(value);
  };
}

export const PLAYWRIGHT = browser('Chromium under Playwright', ['chromium'], chromium);
export const PUPPETEER = browser('Chromium under Puppeteer', ['chromium'], chromiumUnderPuppeteer);
export const FIREFOX = {
  ...browser('Firefox', ['firefox-esr'], firefox),
  losesFirstPreflight: true,
};
export const CURL = tool('curl', ['curl'], curlSender);
export const CURL_CFFI = {
  ...tool('curl_cffi', ['python:curl_cffi'], (proxy) => pythonSender('curl_cffi', proxy)),
  posesAsBrowser: true,
};
export const REQUESTS = tool('requests', ['python:requests'], (proxy) =>
  pythonSender('requests', proxy),
);

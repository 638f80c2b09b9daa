import { createWriteStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { ONLY_LOOPBACK, startChromium } from '../support/browsers.js';
import { tempDir } from '../support/cleanup.js';
import { startDaemon } from '../support/daemon.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';

const PAGE = '<meta charset="utf-8"><script src="/app.js"></script><h1>Café</h1>';

function site({ url }, response, { body }) {
  const send = (type, bytes, more = {}) =>
    response.writeHead(200, { 'Content-Type': type, ...more }).end(bytes);
  if (url === '/') return response.writeHead(302, { Location: '/page' }).end();
  if (url === '/page') {
    const fields = { 'Content-Encoding': 'gzip', 'Set-Cookie': ['a=1', 'b=2'] };
    return send('text/html', gzipSync(PAGE), fields);
  }
  if (url === '/app.js') {
    const script = brotliCompressSync('window.loaded = true');
    return send('text/javascript', script, { 'Content-Encoding': 'br' });
  }
  if (url === '/latin') return send('text/html; charset=latin1', Buffer.from('café', 'latin1'));
  if (url === '/form') return send('text/plain', 'thanks');
  if (url === '/broken') return response.destroy();
  send('application/octet-stream', body);
}

/** Everything that a page can tell about the site. */
async function loadPage(context, url) {
  const page = await context.newPage();
  await page.goto(url);
  const seen = await page.evaluate(async () => {
    const post = (path, body) => fetch(path, { method: 'POST', body });
    const form = new FormData();
    form.set('name', 'Ada');
    return {
      heading: document.querySelector('h1').textContent,
      loaded: window.loaded,
      cookies: document.cookie,
      texts: [await (await post('/echo', 'one')).text(), await (await post('/echo', 'two')).text()],
      bytes: [...(await (await post('/bytes', new Uint8Array([0, 255, 128]))).bytes())],
      form: await (await post('/form', form)).text(),
      broken: await fetch('/broken').then(
        ({ ok }) => ok,
        () => false,
      ),
    };
  });
  await page.goto(`${url}/latin`);
  const latin = await page.textContent('body');
  await context.close();
  return { ...seen, latin };
}

const SEEN = {
  heading: 'Café',
  loaded: true,
  cookies: 'a=1; b=2',
  texts: ['one', 'two'],
  bytes: [0, 255, 128],
  form: 'thanks',
  broken: false,
  latin: 'café',
};

async function start() {
  const origin = await startOrigin('h2', site);
  const daemon = await startDaemon({ block: [ONLY_LOOPBACK] });
  return { origin, daemon, browser: await startChromium(daemon), path: join(tempDir(), 't.har') };
}

describeWith(['chromium'], 'tapes and Playwright', () => {
  test('our tape replays through us, and through routeFromHAR', async () => {
    const { origin, daemon, browser, path } = await start();
    await daemon.client.recordTape('t');
    expect(await loadPage(await browser.newContext(), origin.url)).toEqual(SEEN);
    origin.close();
    await daemon.client.replayTape('t');
    expect(await loadPage(await browser.newContext(), origin.url)).toEqual(SEEN);

    await daemon.client.stopTape('t');
    await pipeline(await daemon.client.downloadTape('t'), createWriteStream(path));
    const context = await browser.newContext();
    await context.routeFromHAR(path);
    expect(await loadPage(context, origin.url)).toEqual(SEEN);
  });

  test.each(['full', 'minimal'])('what recordHar writes in %s mode replays', async (mode) => {
    const { origin, daemon, browser, path } = await start();
    await loadPage(await browser.newContext({ recordHar: { path, mode } }), origin.url);
    origin.close();
    await daemon.client.uploadTape('t', await readFile(path));
    await daemon.client.replayTape('t');
    expect(await loadPage(await browser.newContext(), origin.url)).toEqual(SEEN);
  });
});

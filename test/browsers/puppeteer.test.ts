// Puppeteer leaves on what Playwright turns off, and it also drives Firefox.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import puppeteer from 'puppeteer-core';
import { expect, test } from 'vitest';
import { launch } from '../../src/index.js';
import { NO_LOOKUPS, ONLY_LOOPBACK } from '../support/browsers.js';
import { defer, tempDir } from '../support/cleanup.js';
import { chainOf, ROOT } from '../support/daemon.js';
import { startEndProxy } from '../support/end-proxies.js';
import { describeWith } from '../support/needs.js';
import { startOrigin } from '../support/origins.js';
import { testCaFile } from '../support/pki.js';
import { findProgram } from '../support/programs.js';

async function launchProxy(options) {
  const proxy = await launch({ logLevel: 'silent', upstreamCa: testCaFile(), ...options });
  defer(() => proxy.close());
  return proxy;
}

async function newTab(options) {
  const browser = await puppeteer.launch(options);
  defer(() => browser.close());
  return browser.newPage();
}

describeWith(['chromium'], 'Chromium under Puppeteer', () => {
  test('opens a site that has only HTTP, and is told why its HTTPS fails', async () => {
    // Chromium tries HTTPS first only for a public name. The end proxy answers for it, and dials nothing.
    const host = 'www.example.com';
    const endProxy = await startEndProxy('http', {
      intercept: ({ isTunnel }, socket) => {
        const status = isTunnel ? '503 Connection refused' : '200 OK';
        socket.end(
          `HTTP/1.1 ${status}\r\nContent-Type: text/html\r\nContent-Length: 5\r\n\r\nplain`,
        );
        return true;
      },
    });
    const block = [{ regex: '.', except: { hosts: [host] } }];
    const proxy = await launchProxy({ block, ...chainOf([endProxy]) });
    const tab = await newTab({
      executablePath: findProgram('chromium'),
      args: [...proxy.puppeteer().args, NO_LOOKUPS, '--no-sandbox'],
    });

    const page = await tab.goto(`http://${host}/`);
    expect([page.status(), page.url(), await page.text()]).toEqual([
      200,
      `http://${host}/`,
      'plain',
    ]);
    expect(endProxy.asked[0]).toMatchObject({ port: 443 });
    const secure = await tab.goto(`https://${host}/`);
    expect([secure.status(), await secure.text()]).toEqual([502, expect.stringContaining('503')]);
  });

  test("the manual's switches for a running daemon are those that launch() gives", async () => {
    const manual = readFileSync(join(ROOT, 'docs/browsers.md'), 'utf8');
    const { args } = (await launchProxy()).playwright();
    const switches = args.filter((arg) => arg.includes('webrtc'));
    expect(switches.filter((arg) => manual.includes(`'${arg}'`))).toHaveLength(2);
  });
});

describeWith(['firefox-esr'], 'Firefox under Puppeteer', () => {
  test('goes through the proxy with proxy.puppeteer()', async () => {
    const proxy = await launchProxy({
      block: [ONLY_LOOPBACK],
      ...chainOf([await startEndProxy()]),
    });
    const options = proxy.puppeteer();
    const tab = await newTab({
      ...options,
      browser: 'firefox',
      acceptInsecureCerts: true,
      executablePath: findProgram('firefox-esr'),
      env: { PATH: process.env.PATH, HOME: tempDir() },
      extraPrefsFirefox: { ...options.extraPrefsFirefox, 'network.dns.disabled': true },
    });
    for (const kind of ['h2', 'plain']) {
      const origin = await startOrigin(kind, (_, response) => {
        response.setHeader('Content-Type', 'text/html');
        response.end('hello');
      });
      await tab.goto(origin.url);
      expect(origin.requests[0].from).toBe('127.0.0.2');
    }
  });
});

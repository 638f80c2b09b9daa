// END_PROXY=http://user-{session}:pass@gate.example:7000 CHROMIUM=/usr/bin/chromium node puppeteer.js URL...
import puppeteer from 'puppeteer-core';
import { launch } from 'shunpike';

const proxy = await launch({
  upstream: process.env.END_PROXY,
  staticDirect: true,
  tunnelFallback: true,
});
const browser = await puppeteer.launch({
  ...proxy.puppeteer(),
  executablePath: process.env.CHROMIUM,
});

for (const name of ['first', 'second']) {
  const session = await proxy.openSession({ name });
  const context = await browser.createBrowserContext(session.puppeteer());
  const page = await context.newPage();
  for (const url of process.argv.slice(2)) {
    let response = await page.goto(url);
    if ([403, 429].includes(response.status())) {
      await session.rotate();
      await context.deleteCookie(...(await context.cookies()));
      response = await page.goto(url);
    }
    console.log(name, response.status(), await page.title());
  }
  await context.close();
  await session.close();
}

await browser.close();
await proxy.close();

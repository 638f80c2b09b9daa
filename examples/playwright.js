// END_PROXY=http://user-{session}:pass@gate.example:7000 node playwright.js URL...
import { chromium } from 'playwright-core';
import { launch } from 'shunpike';

const proxy = await launch({
  upstream: process.env.END_PROXY,
  staticDirect: true,
  tunnelFallback: true,
});
const browser = await chromium.launch({
  ...proxy.playwright(),
  executablePath: process.env.CHROMIUM,
});

for (const name of ['first', 'second']) {
  const session = await proxy.openSession({ name });
  const context = await browser.newContext(session.playwright());
  const page = await context.newPage();
  for (const url of process.argv.slice(2)) {
    let response = await page.goto(url);
    if ([403, 429].includes(response.status())) {
      await session.rotate();
      await context.clearCookies();
      response = await page.goto(url);
    }
    console.log(name, response.status(), await page.title());
  }
  await context.close();
  await session.close();
}

await browser.close();
await proxy.close();

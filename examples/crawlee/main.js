// END_PROXY=http://user-{session}:pass@gate.example:7000 node main.js URL...
import { PlaywrightCrawler, ProxyConfiguration } from 'crawlee';
import { launch } from 'shunpike';

// Crawlee retires a session that is blocked. The daemon closes its port ten minutes later.
const proxy = await launch({
  upstream: process.env.END_PROXY,
  staticDirect: true,
  tunnelFallback: true,
  sessionIdle: 600,
});

const crawler = new PlaywrightCrawler({
  proxyConfiguration: new ProxyConfiguration({
    newUrlFunction: async (name) => (await proxy.openSession({ name })).proxyUrl,
  }),
  sessionPoolOptions: { maxPoolSize: 2 },
  maxConcurrency: 1,
  launchContext: {
    useIncognitoPages: true,
    launchOptions: { ...proxy.playwright(), executablePath: process.env.CHROMIUM },
  },
  async requestHandler({ page, response, session }) {
    console.log(session.id, response.status(), await page.title());
  },
});

await crawler.run(process.argv.slice(2));
await proxy.close();

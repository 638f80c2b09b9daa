// Loads ten pages from each of two sites, with all their assets, as a browser would.
import { ShunpikeClient } from 'shunpike';
import { Crawler } from '../../demo/crawler.js';

const client = new ShunpikeClient('http://127.0.0.1:6011');
const site = { port: 6020, caCert: 'certs/demo/ca.pem' };

for (const name of ['shop', 'tickets']) {
  // A session has a port and an exit of its own, and its cost adds up under its label.
  const session = await client.openSession({ label: name });
  const crawler = new Crawler({ proxyUrl: session.proxyUrl, caCert: 'certs/ca.pem' }, site);
  const statuses = [];
  for (let page = 0; page < 10; page++) statuses.push(await crawler.loadPage(`${name}.localhost`));
  console.log(name, ...statuses);
  await crawler.close();
  await session.close();
}

// Stands in for the internet in docs/tutorial.md: a few sites and two end proxies, all on this machine.
import { startNetwork } from '../../demo/network.js';

const { site, datacenter, residential } = await startNetwork('certs/demo', () => {}, 6020);
console.log(
  `Sites:       https://shop.localhost:${site.port} and https://tickets.localhost:${site.port}`,
);
console.log(`Datacenter:  ${datacenter.url}`);
console.log(`Residential: ${residential.url}`);
console.log('Ctrl-C stops them.');

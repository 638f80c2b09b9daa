// The demo's sites, and two end proxies that lead to them.
import { startEndProxy } from './end-proxy.js';
import { startSite } from './site.js';

/** `defer` is given the way to undo each step. With no `firstPort`, each takes a free port. */
export async function startNetwork(caFolder, defer, firstPort) {
  const portAt = (offset) => (firstPort ? firstPort + offset : 0);
  const datacenterPorts = new Set();
  const isFromDatacenter = ({ remotePort }) => datacenterPorts.has(remotePort);
  const site = await startSite(caFolder, isFromDatacenter, portAt(0));
  defer(site.close);
  const datacenter = await startEndProxy(site.port, datacenterPorts, portAt(1));
  defer(datacenter.close);
  const residential = await startEndProxy(site.port, new Set(), portAt(2));
  defer(residential.close);
  return { site, datacenter, residential };
}

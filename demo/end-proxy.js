// An end proxy like a vendor's, except that it leads to the demo's site and nowhere else.
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { listen, LOOPBACK } from './listen.js';

/**
 * Every connection here comes from one address, so the site tells end proxies apart by source port:
 * each one keeps those of its open connections in `exitPorts`.
 */
export async function startEndProxy(sitePort, exitPorts, ownPort) {
  const server = createServer((_, response) => response.writeHead(405).end());
  server.on('connect', ({ url }, client) => {
    if (!url.endsWith(`.localhost:${sitePort}`)) {
      client.end('HTTP/1.1 403 Forbidden\r\n\r\n');
      return;
    }
    const site = connect({ host: LOOPBACK, port: sitePort, noDelay: true }, () => {
      const { localPort } = site;
      exitPorts.add(localPort);
      site.once('close', () => exitPorts.delete(localPort));
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(site).pipe(client);
    });
    site.on('error', () => client.destroy());
    client.on('close', () => site.destroy());
  });
  const { port, close } = await listen(server, ownPort);
  return { url: `http://${LOOPBACK}:${port}`, close };
}

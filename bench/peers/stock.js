import { join } from 'node:path';
import { startChild } from '../lib/children.js';

const SCRIPT = join(import.meta.dirname, 'stock-process.js');

export const stock = {
  async start({ dir, origin, endProxyPort }) {
    const args = [SCRIPT, dir, endProxyPort ? `http://127.0.0.1:${endProxyPort}` : ''];
    // An agent's `ca` option would not reach the TLS connection inside a CONNECT tunnel.
    const child = startChild(process.execPath, args, { NODE_EXTRA_CA_CERTS: origin.caCert });
    const { port } = await child.ready();
    return { ...child, port, caCert: join(dir, 'certs/ca.pem') };
  },
};

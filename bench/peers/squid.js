import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCa } from '../lib/certs.js';
import { freePorts, startChild } from '../lib/children.js';
import { locate, SQUID_CERTGEN } from '../lib/tools.js';

// The usual "peek, then bump" ties each origin connection to one client connection. Bumping the
// client first lets Squid pool them, which is faster when clients keep reconnecting; but it then
// sends a CONNECT per request to a parent proxy, and makes invalid certificates for IP addresses.
// Each scenario gets the mode that serves Squid best.
const configuration = ({ port, ca, origin, clientFirst }) => `
http_port 127.0.0.1:${port} ssl-bump generate-host-certificates=on tls-cert=${ca.cert} tls-key=${ca.key}
sslcrtd_program ${SQUID_CERTGEN}
sslcrtd_children 2 startup=1
tls_outgoing_options cafile=${origin.caCert}
acl step1 at_step SslBump1
${clientFirst ? '' : 'ssl_bump peek step1'}
ssl_bump bump all
http_access allow localhost

cache deny all
cache_mem 0
access_log none
cache_log /dev/null
pid_filename none
netdb_filename none
pinger_enable off
visible_hostname bench.invalid
max_filedescriptors 16384
shutdown_lifetime 0 seconds
`;

const parent = (port) => `
cache_peer 127.0.0.1 parent ${port} 0 no-query no-digest no-netdb-exchange default
never_direct allow all
`;

export const squid = {
  needs: ['squid', SQUID_CERTGEN],
  async start({ dir, origin, endProxyPort, clientFirst }) {
    const [port] = await freePorts(1);
    // Squid's leaves share the CA's key, so a P-256 CA gives it the same cheap handshake as Shunpike.
    const ca = createCa(dir, 'squid-ca');
    chmodSync(ca.key, 0o644);
    const file = join(dir, 'squid.conf');
    writeFileSync(
      file,
      configuration({ port, ca, origin, clientFirst }) + (endProxyPort ? parent(endProxyPort) : ''),
    );
    // The service name keeps its shared memory apart from that of any other Squid.
    const child = startChild(locate('squid'), ['-N', '-d', '1', '-n', `bench${port}`, '-f', file]);
    await child.listening(port);
    return { ...child, port, caCert: ca.cert };
  },
};

import { writeTemp } from '../../support/pki.js';
import { freePort, startProgram, untilListening } from '../../support/programs.js';

/** HAProxy in front of these daemons, set up as docs/deployment.md shows. It stands in for a daemon. */
export async function startBalancer(daemons) {
  const port = await freePort();
  const servers = daemons.map(
    ({ proxyUrl, adminUrl }, index) =>
      `  server d${index} ${new URL(proxyUrl).host} check port ${new URL(adminUrl).port}`,
  );
  const config = [
    'global',
    '  maxconn 256',
    'listen shunpike',
    `  bind 127.0.0.1:${port}`,
    '  mode tcp',
    '  balance roundrobin',
    '  timeout connect 5s',
    '  timeout client 1h',
    '  timeout server 1h',
    '  option redispatch 1',
    '  option httpchk GET /api/health',
    '  http-check send hdr Host localhost',
    ...servers,
  ];
  const file = writeTemp('haproxy.cfg', `${config.join('\n')}\n`);
  await untilListening(port, startProgram('haproxy', ['-db', '-f', file]));
  return { proxyUrl: `http://127.0.0.1:${port}`, caCert: daemons[0].caCert };
}

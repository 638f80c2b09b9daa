import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { freePorts, startChild } from '../lib/children.js';
import { locate } from '../lib/tools.js';

export const mitmproxy = {
  needs: ['mitmdump'],
  async start({ dir, origin, endProxyPort }) {
    const version = execFileSync(locate('mitmdump'), ['--version'], { encoding: 'utf8' });
    if (Number(/\d+/.exec(version)) < 12)
      throw new Error('put mitmproxy 12 or later first on PATH');
    const [port] = await freePorts(1);
    const settings = [
      `confdir=${dir}`,
      'listen_host=127.0.0.1',
      `listen_port=${port}`,
      `mode=${endProxyPort ? `upstream:http://127.0.0.1:${endProxyPort}` : 'regular'}`,
      `ssl_verify_upstream_trusted_ca=${origin.caCert}`,
      'stream_large_bodies=256k',
    ];
    const args = ['--quiet', ...settings.flatMap((setting) => ['--set', setting])];
    const child = startChild(locate('mitmdump'), args);
    await child.listening(port);
    return { ...child, port, caCert: join(dir, 'mitmproxy-ca-cert.pem') };
  },
};

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startChild } from '../lib/children.js';

const ROOT = join(import.meta.dirname, '../..');

export const shunpike = {
  async start({
    id,
    scenario,
    dir,
    origin,
    profile,
    endProxyPort,
    rules,
    flags = [],
    root = ROOT,
  }) {
    const args = [
      join(root, 'bin/shunpike.js'),
      '--port',
      '0',
      '--admin-port',
      '0',
      '--data-dir',
      dir,
    ];
    args.push('--upstream-ca', origin.caCert, ...flags);
    if (endProxyPort) args.push('--upstream', `http://127.0.0.1:${endProxyPort}`);
    if (rules) {
      const file = join(dir, 'config.json');
      writeFileSync(file, JSON.stringify(rules));
      args.push('--config', file);
    }
    if (profile) {
      const name = `${scenario}-${id.replace(/\W+/g, '-')}.cpuprofile`;
      args.unshift('--cpu-prof', `--cpu-prof-dir=${profile}`, `--cpu-prof-name=${name}`);
    }
    const startedAt = performance.now();
    const child = startChild(process.execPath, args);
    const { proxyUrl, adminUrl, caCert } = await child.ready();
    return {
      ...child,
      port: Number(new URL(proxyUrl).port),
      adminUrl,
      caCert,
      startMs: performance.now() - startedAt,
    };
  },
};

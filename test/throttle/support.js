import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { openTunnel, request } from '../support/clients.js';
import { startOrigin } from '../support/origins.js';
import { testPki, writeTemp } from '../support/pki.js';
import { freePort, startProgram, untilListening } from '../support/programs.js';

/**
 * A site that notes in `at` when each request came. It answers `/hold…` with a head and half a body
 * until `release()`, and leaves the rest to `handle`.
 */
export async function startSite(handle = (request, response) => response.end('ok'), kind = 'tls') {
  const held = [];
  const site = await startOrigin(kind, (request, response, noted) => {
    noted.at = performance.now();
    if (!request.url.startsWith('/hold')) return handle(request, response, noted);
    response.write('half');
    held.push(response);
  });
  return Object.assign(site, {
    release: () => held.splice(0).forEach((response) => response.end()),
    paths: () => site.requests.map(({ url }) => url),
  });
}

/** Resolves once that many requests wait in the daemon. */
export function untilWaiting(daemon, count) {
  return expect.poll(async () => (await daemon.client.stats()).throttles.waiting).toBe(count);
}

export async function queuesOf(daemon) {
  return (await daemon.client.stats()).throttles.queues;
}

/** A real nginx with these parameters of `limit_req`, which answers 429 past them. */
export async function startLimitedNginx(rate, burst = '') {
  const [port, dir] = [await freePort(), tempDir()];
  const { cert, key } = testPki().server;
  const tempPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const config = `
    daemon off; master_process off; pid ${dir}/pid; error_log stderr crit;
    events {}
    http {
      ${tempPaths.map((name) => `${name}_temp_path ${dir};`).join(' ')}
      access_log off;
      limit_req_zone $server_port zone=site:1m rate=${rate};
      server {
        listen 127.0.0.1:${port} ssl;
        ssl_certificate ${writeTemp('cert.pem', cert)};
        ssl_certificate_key ${writeTemp('key.pem', key)};
        location / { limit_req zone=site ${burst}; limit_req_status 429; empty_gif; }
      }
    }`;
  writeFileSync(join(dir, 'nginx.conf'), config);
  const args = ['-p', dir, '-e', 'stderr', '-c', join(dir, 'nginx.conf')];
  await untilListening(port, startProgram('nginx', args));
  return { url: `https://localhost:${port}` };
}

/** Ten workers, spread over the daemons, each on a connection of its own. Counts the statuses. */
export async function crawl(daemons, url, total) {
  const statuses = {};
  const work = async (_, worker) => {
    const daemon = daemons[worker % daemons.length];
    const over = await openTunnel(daemon, url);
    for (let n = 0; n < total / 10; n++) {
      const { status } = await request(daemon, `${url}/${worker}/${n}`, { over });
      statuses[status] = (statuses[status] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: 10 }, work));
  return statuses;
}

import { lookup } from 'node:dns/promises';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCa, createLeaf } from '../lib/certs.js';
import { freePorts, startChild } from '../lib/children.js';
import { tempDir } from '../lib/cleanup.js';
import { locate, PYTHON_DOCS } from '../lib/tools.js';
import { SMALL, writeContent, writeSpreadPage } from './content.js';

const NEW_HOSTS_PER_ROUND = 5;

const configuration = (dir, servers) => `
daemon off;
pid ${dir}/nginx.pid;
worker_processes 1;
events { worker_connections 16384; }
http {
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${dir}/${use};`).join(' ')}
  types {
    text/html html; text/css css; text/javascript js; application/json json;
    image/gif gif; image/png png; image/svg+xml svg;
  }
  default_type application/octet-stream;
  access_log off;
  open_file_cache max=1000;
  keepalive_requests 100000000;
  keepalive_timeout 300s;
  ssl_protocols TLSv1.2 TLSv1.3;
  ${servers.join('\n')}
}`;

const server = (addresses, leaf, body) => `server {
  ${addresses.map((address) => `listen ${address} ssl backlog=4096;`).join(' ')}
  ssl_certificate ${leaf.cert};
  ssl_certificate_key ${leaf.key};
  ${body}
}`;

// nginx adds ETag and Last-Modified by itself.
const DOCS_SITE = `
  root ${PYTHON_DOCS};
  gzip on;
  gzip_vary on;
  gzip_proxied any;
  gzip_comp_level 6;
  gzip_types text/css text/javascript application/json image/svg+xml;
  location /_static/ { expires 1d; }`;

/** Each is a loopback address, which needs no name server, with a certificate of its own. */
function newHostsOf(round, port) {
  const site = (_, i) => ({ host: `127.0.${round + 1}.${i + 1}`, port });
  return Array.from({ length: NEW_HOSTS_PER_ROUND }, site);
}

/** Starts nginx. `http1` offers HTTP/1.1 alone, so that every proxy does the same work there. */
export async function startOrigin({ rounds }) {
  const dir = tempDir('nginx');
  const root = tempDir('site');
  writeContent(root);
  const ca = createCa(dir, 'origin-ca');
  const leaf = createLeaf(dir, 'localhost', ca);
  const [http1, http2, docs] = (await freePorts(3)).map((port) => ({ host: 'localhost', port }));
  const newHosts = Array.from({ length: rounds + 1 }, (_, round) => newHostsOf(round, http1.port));

  // Listening wherever the name points spares each proxy a refused dial.
  const found = await lookup('localhost', { all: true });
  const ips = new Set(
    found.map(({ address, family }) => (family === 6 ? `[${address}]` : address)),
  );
  const on = ({ port }, option = '') => [...ips].map((ip) => `${ip}:${port} ${option}`);
  const files = `root ${root}; location ${SMALL.path}/ { try_files ${SMALL.path} =404; }`;
  const spread = ['page', 'script', 'images', 'api'].map((role, i) => ({
    role,
    host: `127.0.200.${i + 1}`,
    port: http2.port,
  }));
  writeSpreadPage(
    root,
    Object.fromEntries(spread.map(({ role, host, port }) => [role, `https://${host}:${port}`])),
  );
  const servers = [
    ...spread.map(({ host, port }) =>
      server(
        [`${host}:${port} http2`],
        createLeaf(dir, host, ca),
        `${files} add_header Access-Control-Allow-Origin *;`,
      ),
    ),
    server(on(http1), leaf, files),
    server(on(http2, 'http2'), leaf, files),
    server(on(docs, 'http2'), leaf, DOCS_SITE),
    ...newHosts
      .flat()
      .map(({ host, port }) => server([`${host}:${port}`], createLeaf(dir, host, ca), files)),
  ];

  const file = join(dir, 'nginx.conf');
  writeFileSync(file, configuration(dir, servers));
  await startChild(locate('nginx'), ['-p', dir, '-e', 'stderr', '-c', file]).listening(http1.port);
  return { caCert: ca.cert, root, http1, http2, docs, newHosts, spread };
}

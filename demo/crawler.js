// Loads pages as a browser with a fresh context would: HTTP/2 through CONNECT, with certificate
// checks on, and with Sec-Fetch-Dest, from which Shunpike tells each resource's type.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import http2 from 'node:http2';
import { finished } from 'node:stream/promises';
import tls from 'node:tls';
import { resourcesOf } from './site.js';

const TIMEOUT_MS = 30_000;

export class Crawler {
  /** Promises of HTTP/2 sessions, by host. */
  #sessions = new Map();
  #proxyUrl;
  #sitePort;
  #ca;
  #pages = 0;

  constructor(proxy, site) {
    this.#proxyUrl = proxy.proxyUrl;
    this.#sitePort = site.port;
    // Under a tunnel rule, it is the site's own certificate that arrives.
    this.#ca = [proxy.caCert, site.caCert].map((path) => readFileSync(path));
  }

  /** Loads a new page and all that it needs. Resolves to the page's status. */
  async loadPage(host) {
    const [page, ...rest] = resourcesOf(host, ++this.#pages);
    const status = await this.#fetch(page);
    if (status === 200) await Promise.all(rest.map((resource) => this.#fetch(resource)));
    return status;
  }

  async close() {
    for (const { value: session } of await Promise.allSettled(this.#sessions.values())) {
      session?.destroy();
    }
    this.#sessions.clear();
  }

  async #fetch({ host, path, destination }) {
    if (!this.#sessions.has(host)) this.#sessions.set(host, this.#connect(host));
    const session = await this.#sessions.get(host);
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const stream = session.request({ ':path': path, 'sec-fetch-dest': destination }, { signal });
    let status;
    stream.on('response', (headers) => (status = headers[':status']));
    await finished(stream.resume());
    return status;
  }

  async #connect(host) {
    const authority = `${host}:${this.#sitePort}`;
    const tunnel = request(this.#proxyUrl, { method: 'CONNECT', path: authority }).end();
    const [, socket] = await once(tunnel, 'connect', { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const options = { socket, servername: host, ca: this.#ca, ALPNProtocols: ['h2'] };
    const createConnection = () => tls.connect(options);
    // A session's error also reaches each of its requests.
    return http2.connect(`https://${authority}`, { createConnection }).on('error', () => {});
  }
}

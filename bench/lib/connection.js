// The load generator's client. hey cannot vary URLs, check certificates or measure a body, and
// node:http costs about as much per request as the proxies do, which would hide the differences
// between them on a small machine. So this drives Node's HTTP parser straight from a TLS socket.
import { HTTPParser } from 'node:_http_common';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';

const IDLE_TIMEOUT_MS = 20_000;

const HEADERS = [
  'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Safari/537.36',
  'Accept: */*',
  'Accept-Language: en-US,en;q=0.9',
  'Sec-Fetch-Dest: script',
  'Connection: keep-alive',
].join('\r\n');

/** Offers Chromium's curves. With Node's defaults, handshakes used P-384 at over twice the CPU. */
export function clientContext(caFile) {
  return tls.createSecureContext({ ca: readFileSync(caFile), ecdhCurve: 'X25519:P-256:P-384' });
}

/** Resolves once the proxy has answered. A refusal then shows as a failed TLS handshake. */
async function tunnel(proxyPort, authority) {
  const socket = net.connect({ host: '127.0.0.1', port: proxyPort, noDelay: true });
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n\r\n`);
  const signal = AbortSignal.timeout(IDLE_TIMEOUT_MS);
  try {
    let answer = '';
    while (!answer.includes('\r\n\r\n')) answer += (await once(socket, 'data', { signal }))[0];
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** `via.trust` holds only that proxy's CA, so one that tunnels instead of intercepting fails. */
export async function openTls(via, { host, port }, protocol) {
  return tls.connect({
    host,
    port,
    socket: via.port && (await tunnel(via.port, `${host}:${port}`)),
    servername: net.isIP(host) ? undefined : host,
    secureContext: via.trust,
    ALPNProtocols: [protocol],
  });
}

export class Connection {
  #authority;
  #pending;
  #status;
  #bytes;

  static async open(via, site) {
    const socket = await openTls(via, site, 'http/1.1');
    const connection = new Connection(socket, `${site.host}:${site.port}`);
    await once(socket, 'secureConnect');
    return connection;
  }

  constructor(socket, authority) {
    this.socket = socket;
    this.#authority = authority;

    const parser = new HTTPParser();
    parser.initialize(HTTPParser.RESPONSE, {});
    parser[HTTPParser.kOnHeadersComplete] = (major, minor, headers, method, url, status) => {
      this.#status = status;
      this.#bytes = 0;
      return 0;
    };
    parser[HTTPParser.kOnBody] = (chunk) => (this.#bytes += chunk.length);
    parser[HTTPParser.kOnMessageComplete] = () => this.#pending.resolve();

    socket.setNoDelay(true);
    socket.setTimeout(IDLE_TIMEOUT_MS, () => socket.destroy(new Error('timed out')));
    socket.on('data', (chunk) => {
      const parsed = parser.execute(chunk);
      if (parsed instanceof Error) socket.destroy(parsed);
    });
    socket.on('error', (error) => this.#pending?.reject(error));
    socket.on('close', () => this.#pending?.reject(new Error('closed before the response ended')));
  }

  /** Rejects unless the response has the expected status and, where given, body size. */
  async get({ path, size, status = 200, fields = HEADERS }) {
    if (this.socket.destroyed) throw new Error('closed between requests');
    await new Promise((resolve, reject) => {
      this.#pending = { resolve, reject };
      this.socket.write(`GET ${path} HTTP/1.1\r\nHost: ${this.#authority}\r\n${fields}\r\n\r\n`);
    });
    if (this.#status !== status) throw new Error(`status ${this.#status}, not ${status}`);
    if (size && this.#bytes !== size) throw new Error(`${this.#bytes} bytes, not ${size}`);
  }

  close() {
    this.socket.destroy();
  }
}

/** One request on a connection of its own. */
export async function getOnce(via, site, request) {
  const connection = await Connection.open(via, site);
  try {
    await connection.get(request);
  } finally {
    connection.close();
  }
}

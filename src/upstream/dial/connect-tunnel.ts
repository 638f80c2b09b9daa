// Opens a tunnel through an HTTP or HTTPS end proxy, with the agent that proxy-agent exports.
// That agent hides its socket until the proxy has answered, waits and buffers without limit,
// and presents a refusal as the site's response. This module corrects all three.
import diagnostics from 'node:diagnostics_channel';
import { EventEmitter, once } from 'node:events';
import type { ClientRequest } from 'node:http';
import type { Socket, TcpNetConnectOpts } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { proxies } from 'proxy-agent';
import { hostAndPort } from '../../common/addresses.js';
import { basicCredentials, describeProxy, type EndProxy } from '../../common/end-proxy.js';
import { codeOf } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import type { Dial } from './dial.js';

const TunnelAgent = await proxies.https[1]();
const SIZE_CHECK_MS = 50;

/** Through an HTTP end proxy. The agent insists on making this TCP connection itself. */
export async function connectTunnel(
  dial: Dial,
  proxy: EndProxy,
  options: TcpNetConnectOpts,
): Promise<Socket> {
  const [tunnel, socket] = withCreatedSocket(() => askAgent(dial, proxy, options));
  dial.own(socket).once('connect', () => (dial.stage = 'tunnel'));

  // The agent drops bytes that arrive along with the answer, such as a server's greeting.
  const received: Buffer[] = [];
  const collect = (chunk: Buffer): void => void received.push(chunk);
  socket.on('data', collect);
  await withinSizeLimit(dial, socket, tunnel);
  socket.pause().off('data', collect);
  const bytes = Buffer.concat(received);
  socket.unshift(bytes.subarray(bytes.indexOf('\r\n\r\n') + 4));
  return socket;
}

/** Through an HTTPS end proxy, over a TCP connection that is already open. */
export async function connectSecureTunnel(
  dial: Dial,
  proxy: EndProxy,
  options: ConnectionOptions & { socket: Socket },
): Promise<Socket> {
  dial.stage = 'tunnel';
  return withinSizeLimit(dial, options.socket, askAgent(dial, proxy, options));
}

async function askAgent(dial: Dial, proxy: EndProxy, options: object): Promise<Socket> {
  const credentials = basicCredentials(proxy);
  const headers = credentials ? { 'Proxy-Authorization': credentials } : {};
  const agent = new TunnelAgent(describeProxy(proxy), { ...options, headers, keepAlive: true });
  const request = new EventEmitter();
  request.once('proxy', ({ socket }: { socket: Socket }) => dial.own(socket));
  request.once('proxyConnect', (answer: { statusCode: number }) => {
    // RFC 9110 section 9.3.6: any 2xx opens the tunnel. The agent knows only 200.
    if (answer.statusCode > 200 && answer.statusCode < 300) answer.statusCode = 200;
  });
  const answered = once(request, 'proxyConnect') as Promise<[{ statusCode: number }]>;

  const { host, port } = dial.destination.target;
  const asked = agent.connect(request as ClientRequest, { host, port, secureEndpoint: false });
  const socket = await Promise.resolve(asked).catch((error: unknown) => {
    // The agent's own errors have no code, and quote what the proxy said.
    throw codeOf(error)
      ? error
      : dial.failure('terminated', 'gave no valid answer to CONNECT', error);
  });
  const [{ statusCode }] = await answered;
  if (statusCode === 200) return socket as Socket;
  if (!statusCode) throw dial.failure('bad-response', 'does not speak HTTP; check its scheme');
  const hint = statusCode === 407 ? '; check its credentials' : '';
  const refused = `refused to connect to ${hostAndPort(host, port)} with status ${statusCode}`;
  throw dial.failure('end-proxy-refused', refused + hint);
}

function withCreatedSocket<T>(create: () => T): [T, Socket] {
  let created: Socket | undefined;
  const notice = (message: unknown): void => {
    created = (message as { socket: Socket }).socket;
  };
  diagnostics.subscribe('net.client.socket', notice);
  const result = create();
  diagnostics.unsubscribe('net.client.socket', notice);
  if (!created) throw new Error('proxy-agent opened no socket');
  return [result, created];
}

async function withinSizeLimit(dial: Dial, tcp: Socket, tunnel: Promise<Socket>): Promise<Socket> {
  const watch = setInterval(() => {
    if (tcp.bytesRead <= LIMITS.headerBytes) return;
    tcp.destroy(dial.failure('bad-response', 'sent an endless answer to CONNECT'));
  }, SIZE_CHECK_MS);
  try {
    return await dial.step(tunnel);
  } finally {
    clearInterval(watch);
  }
}

// Opens a tunnel through an HTTP or HTTPS end proxy. proxy-agent connects to an HTTP one and sends
// the CONNECT. We read the answer: the agent waits and buffers without limit, refuses answers that
// browsers accept, and presents a refusal as the site's response.
import diagnostics from 'node:diagnostics_channel';
import { EventEmitter } from 'node:events';
import type { ClientRequest } from 'node:http';
import type { Socket, TcpNetConnectOpts } from 'node:net';
import { proxies } from 'proxy-agent';
import { hostAndPort } from '../../common/addresses.js';
import { describeProxy, type EndProxy } from '../../common/end-proxy.js';
import { ignore } from '../../common/errors.js';
import { serializeHead, type Header } from '../../http/headers.js';
import { loginFields } from '../http1/request.js';
import { describeRefusal, possibleCausesOf } from '../refusals.js';
import { readConnectAnswer } from './connect-answer.js';
import type { Dial } from './dial.js';

const TunnelAgent = await proxies.https[1]();

/** Through an HTTP end proxy. The agent makes the TCP connection itself. */
export function connectTunnel(
  dial: Dial,
  proxy: EndProxy,
  options: TcpNetConnectOpts,
): Promise<Socket> {
  const headers = Object.fromEntries(loginFields(proxy));
  const agent = new TunnelAgent(describeProxy(proxy), { ...options, headers, keepAlive: true });
  const { host, port } = dial.destination.target;
  const socket = socketCreatedBy(() => {
    const request = new EventEmitter() as ClientRequest;
    Promise.resolve(agent.connect(request, { host, port, secureEndpoint: false })).catch(ignore);
  });
  // That listener is the agent's reader.
  socket.removeAllListeners('readable');
  dial.own(socket).once('connect', () => (dial.stage = 'tunnel'));
  return awaitTunnel(dial, proxy, socket);
}

/** Over a connection that is already open, which the agent cannot use. */
export function connectTunnelOver(
  dial: Dial,
  proxy: EndProxy,
  socket: Socket,
  { wasIdle = false } = {},
): Promise<Socket> {
  const { host, port } = dial.destination.target;
  const authority = hostAndPort(host, port);
  const headers: Header[] = [
    ...loginFields(proxy),
    ['Host', authority],
    ['Proxy-Connection', 'Keep-Alive'],
  ];
  dial.stage = 'tunnel';
  socket.write(serializeHead(`CONNECT ${authority} HTTP/1.1`, headers), 'latin1');
  return awaitTunnel(dial, proxy, socket, wasIdle);
}

async function awaitTunnel(
  dial: Dial,
  proxy: EndProxy,
  socket: Socket,
  wasIdle = false,
): Promise<Socket> {
  const answer = await dial.step(readConnectAnswer(dial, socket));
  // RFC 9110 section 9.3.6: any 2xx opens the tunnel.
  if (answer.status >= 200 && answer.status < 300) return socket;
  if (wasIdle && answer.status === 408) throw dial.failure('terminated', 'had stopped waiting');
  const { host, port } = dial.destination.target;
  throw dial.failure(
    answer.status === 407 ? 'end-proxy-login' : 'end-proxy-refused',
    `refused to connect to ${hostAndPort(host, port)} with ${describeRefusal(answer, proxy)}`,
    possibleCausesOf(answer),
  );
}

/** The agent does not hand out its socket until the end proxy has answered. */
function socketCreatedBy(create: () => void): Socket {
  let created: Socket | undefined;
  const notice = (message: unknown): void => {
    created = (message as { socket: Socket }).socket;
  };
  diagnostics.subscribe('net.client.socket', notice);
  create();
  diagnostics.unsubscribe('net.client.socket', notice);
  if (!created) throw new Error('proxy-agent opened no socket');
  return created;
}

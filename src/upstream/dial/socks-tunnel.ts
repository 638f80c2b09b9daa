// proxy-agent's SOCKS agent cannot take a socket that we count and time, and resolves socks5://
// names locally. So this uses the library underneath that agent.
import { lookup } from 'node:dns/promises';
import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { SocksClient } from 'socks';
import { hostAndPort } from '../../common/addresses.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { messageOf } from '../../common/errors.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Dial } from './dial.js';

/** The library tells its errors apart only by their words. */
const FAILED_LOGIN = /authentication|RejectedIdent/i;

/** What to ask the end proxy for. Only SOCKS4 cannot take a name. */
export async function socksHostFor(proxy: EndProxy, host: string): Promise<string> {
  if (proxy.protocol !== 'socks4') return host;
  const found = await lookup(host, { family: 4 }).catch(() => undefined);
  if (found?.family === 4) return found.address;
  const message = `${host} has no IPv4 address here, and socks4 needs one; socks4a takes names`;
  throw new ProxyError('dns', message, { stage: 'origin' });
}

export async function socksTunnel(
  dial: Dial,
  proxy: EndProxy,
  { socket, host, timeoutMs }: { socket: Socket; host: string; timeoutMs: number },
): Promise<Socket> {
  dial.stage = 'tunnel';
  const { port } = dial.destination.target;
  const opened = SocksClient.createConnection({
    command: 'connect',
    existing_socket: socket,
    destination: { host, port },
    // The dial's own deadline comes first.
    timeout: timeoutMs + 1_000,
    proxy: {
      host: proxy.host,
      port: proxy.port,
      type: proxy.protocol.startsWith('socks5') ? 5 : 4,
      userId: proxy.username,
      password: proxy.password,
    },
  }).catch((error: unknown) => {
    // A broken socket has ended the dial already, so this is the end proxy's answer.
    const refused = `refused to connect to ${hostAndPort(host, port)} (${messageOf(error)})`;
    throw dial.failure(
      FAILED_LOGIN.test(messageOf(error)) ? 'end-proxy-login' : 'end-proxy-refused',
      refused,
    );
  });
  await dial.step(opened);

  // A turn later, the library emits any bytes that came with the answer, and resumes the socket.
  const early: Buffer[] = [];
  const collect = (chunk: Buffer): void => void early.push(chunk);
  socket.on('data', collect);
  await nextTurn();
  socket.pause().off('data', collect);
  socket.unshift(Buffer.concat(early));
  return socket;
}

// proxy-agent's SOCKS agent cannot take a socket that we count and time, and resolves socks5://
// names locally. So this uses the library underneath that agent.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { SocksClient } from 'socks';
import { hostAndPort } from '../../common/addresses.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { messageOf } from '../../common/errors.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Dial } from './dial.js';
import { resolveName } from './resolver.js';

interface SocksRequest {
  readonly socket: Socket;
  readonly host: string;
  readonly timeoutMs: number;
  /** Set if `greetSocks` has been run on the socket. */
  readonly greetingAnswer?: Buffer | undefined;
}

const VERSION_5 = 5;
const NO_LOGIN = 0;
const PASSWORD = 2;
/** The library tells its errors apart only by their words. */
const FAILED_LOGIN = /authentication|RejectedIdent/i;
/** The SOCKS5 replies that stand for a 5xx. */
const FAILED_EXIT = /- (Failure|NetworkUnreachable|HostUnreachable|TTLExpired)$/;
/** Those that say that it tried to reach the site. */
const TRIED = /- (NetworkUnreachable|HostUnreachable|TTLExpired)$/;

/** What to ask the end proxy for. Only SOCKS4 cannot take a name. */
export async function socksHostFor(proxy: EndProxy, host: string): Promise<string> {
  if (proxy.protocol !== 'socks4') return host;
  const [found] = await resolveName(host, { family: 4 }).catch(() => []);
  if (found?.family === 4) return found.address;
  const message = `${host} has no IPv4 address here, and socks4 needs one; socks4a takes names`;
  throw new ProxyError('dns', message, { stage: 'origin' });
}

/** Offers what the library would (RFC 1928 section 3). SOCKS4 has no greeting. */
export async function greetSocks(proxy: EndProxy, socket: Socket): Promise<Buffer | undefined> {
  if (!proxy.protocol.startsWith('socks5')) return undefined;
  const methods = proxy.username || proxy.password ? [NO_LOGIN, PASSWORD] : [NO_LOGIN];
  socket.write(Buffer.from([VERSION_5, methods.length, ...methods]));
  const [answer] = (await once(socket, 'data')) as [Buffer];
  if (answer.length === 2 && methods.includes(answer[1] as number)) return answer;
  throw new Error('the greeting was not accepted');
}

/** The library always begins with the greeting. Its write is dropped, and it gets the old answer. */
function replayGreeting(socket: Socket, answer: Buffer): void {
  socket.write = () => Reflect.deleteProperty(socket, 'write');
  socket.unshift(answer);
}

export async function socksTunnel(
  dial: Dial,
  proxy: EndProxy,
  { socket, host, timeoutMs, greetingAnswer }: SocksRequest,
): Promise<Socket> {
  dial.stage = 'tunnel';
  const { port } = dial.destination.target;
  if (greetingAnswer) replayGreeting(socket, greetingAnswer);
  socket.resume();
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
      {
        mayBeExitsFault: FAILED_EXIT.test(messageOf(error)),
        mayBeFull: !TRIED.test(messageOf(error)),
      },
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

// How each kind of client is made to ask again on a new connection. Pure. proxy/bouncer.ts does it.
import { NO_BODY, type Bounce, type Exchange, type Reply } from './exchange.js';
import { headerValue, type Header } from './headers.js';

type Ways = Partial<Record<'http2' | 'http1' | 'preflight' | 'webSocket', Bounce>>;

/** A CORS preflight and a WebSocket follow no redirect. `next-time` gives the refusal, and closes. */
const BOUNCES = {
  // After a 421 or a REFUSED_STREAM alone, it asks again on the same HTTP/2 connection.
  chromium: { http2: 'goaway', http1: 'redirect', preflight: 'misdirect', webSocket: 'next-time' },
  // When it retries by itself it leaves out a TLS extension, which changes its fingerprint.
  firefox: { http2: 'redirect', http1: 'redirect', preflight: 'next-time', webSocket: 'next-time' },
  // curl takes a GOAWAY for a failure.
  tool: { http2: 'refuse-stream', http1: 'redirect' },
  // With no User-Agent it is a bare library, such as Node's http, which never asks again.
  library: {},
} satisfies Record<string, Ways>;

/** None if its client cannot be made to ask again. */
export function bounceFor(exchange: Exchange): Bounce | undefined {
  const { kind, isHttp2, headers } = exchange;
  const ways: Ways = BOUNCES[familyOf(exchange)];
  const bounce = isHttp2 ? ways.http2 : ways.http1;
  const isPreflight = headerValue(headers, 'access-control-request-method') !== undefined;
  if (bounce !== 'redirect') return bounce;
  if (kind === 'upgrade') return ways.webSocket;
  return isPreflight ? ways.preflight : bounce;
}

/** A 307 keeps the method and the body. Where a stream is refused, only the logs see this. */
export function bounceReply({ headers, target, path }: Exchange, bounce: Bounce): Reply {
  const host = headerValue(headers, 'host') ?? target.authority;
  const fields: Header[] = [
    ['Location', `https://${host}${path}`],
    ['Cache-Control', 'no-store'],
    ['Content-Length', '0'],
    ['Cross-Origin-Resource-Policy', 'cross-origin'],
  ];
  if (bounce === 'misdirect')
    return { status: 421, headers: fields.slice(1), body: NO_BODY, bounce };
  const origin = headerValue(headers, 'origin');
  if (origin !== undefined) {
    fields.push(['Access-Control-Allow-Origin', origin]);
    fields.push(['Access-Control-Allow-Credentials', 'true']);
  }
  return { status: 307, headers: fields, body: NO_BODY, bounce };
}

function familyOf({ headers, tlsClient }: Exchange): keyof typeof BOUNCES {
  if (tlsClient?.kind.sendsGrease) return 'chromium';
  const agent = headerValue(headers, 'user-agent');
  if (!agent) return 'library';
  return agent.includes('Firefox/') ? 'firefox' : 'tool';
}

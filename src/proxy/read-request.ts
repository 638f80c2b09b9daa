// Turns what a client sent, in any HTTP version, into an Exchange.
import { Http2ServerRequest } from 'node:http2';
import { Cancellation } from '../common/cancellation.js';
import { ignore } from '../common/errors.js';
import { KiB, LIMITS } from '../common/limits.js';
import { SESSION_HOST } from '../common/own-hosts.js';
import type { ClientSocket, Exchange, TlsClientInfo } from '../http/exchange.js';
import { forwardedRequestHeaders } from '../http/forwarding.js';
import { headerValue, isNamed, toPairs, type HeaderList } from '../http/headers.js';
import { fromHttp2Request } from '../http/http2-headers.js';
import { ProxyError } from '../http/proxy-error.js';
import { RequestBody, type RetryBufferBudget } from '../http/request-body.js';
import { parseAbsoluteUrl, type Target } from '../http/target.js';
import { inferResourceTypes } from '../rules/resource-types.js';
import { authenticate, challenge, checkedSession, textOf, type AccessPolicy } from './access.js';
import type { ClientRequest } from './hooks.js';

/** The target and session of a CONNECT. They apply to every request inside it. */
export interface Tunnel {
  readonly target: Target;
  readonly session: string | undefined;
  readonly client: ClientSocket;
  /** It came to a session's own port, so no request inside it can name another. */
  readonly isFromSessionPort?: boolean;
  readonly userAgent?: string | undefined;
  /** Set once it has begun a TLS handshake. */
  readonly tlsClient?: TlsClientInfo;
}

export interface IncomingRequest {
  readonly request: ClientRequest;
  readonly tunnel: Tunnel | undefined;
  readonly isUpgrade: boolean;
  readonly sendInterim: Exchange['sendInterim'];
}

/** Throws a ProxyError if the request cannot be read, or may not come in. */
export function readRequest(
  { request, tunnel, isUpgrade, sendInterim }: IncomingRequest,
  policy: AccessPolicy,
  retryBudget: RetryBufferBudget,
  portOwner: string | undefined,
): Exchange {
  checkSize(request.rawHeaders);
  const isHttp2 = request instanceof Http2ServerRequest;
  const fields = toPairs(request.rawHeaders);
  const sent = isHttp2 ? fromHttp2Request(fields) : fields;
  const user = tunnel
    ? tunnel.session
    : authenticate(headerValue(sent, 'proxy-authorization'), policy);
  const { target, path } = locateRequest(request.url ?? '', tunnel);
  const owner = tunnel?.isFromSessionPort ? tunnel.session : portOwner;
  if (target.name === SESSION_HOST && !user && !owner) throw challenge();

  const headers = forwardedRequestHeaders(sent, isUpgrade);
  const hosts = headers.filter((header) => isNamed(header, 'host')).length;
  if (hosts > 1) throw new ProxyError('bad-request', 'the request has more than one Host field');
  if (hosts === 0) headers.unshift(['Host', target.authority]);
  const hasBody = isHttp2 ? !request.stream.endAfterHeaders : announcesBody(sent);
  return {
    kind: isUpgrade ? 'upgrade' : 'request',
    method: request.method ?? 'GET',
    target,
    path,
    url: path === '*' ? target.origin : target.origin + path,
    headers,
    isHttp2,
    isInTunnel: tunnel !== undefined,
    body: hasBody ? new RequestBody(request.pause(), retryBudget) : undefined,
    resourceTypes: inferResourceTypes(sent, { isUpgrade, isPlainHttp: target.scheme === 'http' }),
    session: owner ?? sessionOf(sent, user),
    connection: isHttp2 ? (request.stream.session ?? request.stream) : request.socket,
    client: tunnel?.client ?? request.socket,
    tlsClient: tunnel?.tlsClient,
    cancellation: new Cancellation(),
    sendInterim,
  };
}

/** Bytes that we do not read are routed as `https://host:port/`, with no resource type. */
export function opaqueExchange({ target, session, client, tlsClient }: Tunnel): Exchange {
  return {
    kind: 'tunnel',
    method: 'CONNECT',
    target,
    path: '/',
    url: `${target.origin}/`,
    headers: [],
    isHttp2: false,
    body: undefined,
    resourceTypes: [],
    session,
    connection: client,
    client,
    tlsClient,
    cancellation: new Cancellation(),
    sendInterim: ignore,
  };
}

export function sessionNamedIn(headers: HeaderList): string | undefined {
  const bytes = headerValue(headers, 'shunpike-session');
  // Read as a proxy username is, so that both name the same session.
  return checkedSession(bytes && textOf(Buffer.from(bytes, 'latin1')));
}

/** A page's script can set the header, so it must not override the username of the page's browser. */
function sessionOf(headers: HeaderList, user: string | undefined): string | undefined {
  return user !== undefined && mayBeFromPage(headers) ? user : (sessionNamedIn(headers) ?? user);
}

/** Browsers always send one of these, and a script cannot remove them. */
function mayBeFromPage(headers: HeaderList): boolean {
  if (headerValue(headers, 'user-agent')?.startsWith('Mozilla/')) return true;
  return ['sec-fetch-dest', 'sec-fetch-site', 'accept-language'].some(
    (name) => headerValue(headers, name) !== undefined,
  );
}

export function announcesBody(headers: HeaderList): boolean {
  if (headerValue(headers, 'transfer-encoding') !== undefined) return true;
  return Number(headerValue(headers, 'content-length')) > 0;
}

function checkSize(rawHeaders: readonly string[]): void {
  const bytes = rawHeaders.reduce((sum, text) => sum + text.length, 0);
  if (bytes > LIMITS.headerBytes || rawHeaders.length > 2 * LIMITS.headerFields)
    throw headTooLarge();
}

export function headTooLarge(): ProxyError {
  const limits = `${LIMITS.headerFields} headers, of ${LIMITS.headerBytes / KiB} KiB in all`;
  return new ProxyError('head-too-large', `a request may have ${limits}`);
}

function locateRequest(url: string, tunnel: Tunnel | undefined): { target: Target; path: string } {
  if (tunnel && (url.startsWith('/') || url === '*')) return { target: tunnel.target, path: url };
  const absolute = parseAbsoluteUrl(url);
  // Inside a tunnel, nothing that a request claims changes where it goes.
  if (absolute) return tunnel ? { target: tunnel.target, path: absolute.path } : absolute;
  const message = url.startsWith('/')
    ? 'this port is a proxy, not a site: set it as the proxy of a browser, or use curl --proxy'
    : 'the request has no valid http:// or https:// URL';
  throw new ProxyError('bad-request', message);
}

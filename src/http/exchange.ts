import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Cancellation } from '../common/cancellation.js';
import type { ClientKind } from './client-kind.js';
import { headerValue, type HeaderList } from './headers.js';
import type { RequestBody } from './request-body.js';
import type { Target } from './target.js';

/** A client's socket or HTTP/2 session. Requests that came on the same one have the same object. */
export interface ClientConnection {
  readonly destroyed: boolean;
  once?(event: 'close', listener: () => void): unknown;
}

/** The TCP connection under that. */
export interface ClientSocket {
  readonly destroyed: boolean;
  readonly remoteAddress?: string | undefined;
}

/** What a connection showed before its first request: all that a relay of it could go by. */
export interface TlsClientInfo {
  readonly kind: ClientKind;
  /** The session of its CONNECT or its port. */
  readonly session: string | undefined;
  /** Told to ignore bad certificates, Chromium rejects one first and then connects again. */
  readonly overridesRejections?: boolean;
}

/** A way to make a client ask again on a new connection. bounce.ts says which suits which. */
export type Bounce = 'goaway' | 'refuse-stream' | 'redirect' | 'misdirect' | 'next-time';

/** One request from a client, the same for HTTP/1, HTTP/2, an upgrade and an opaque tunnel. */
export interface Exchange {
  readonly kind: 'request' | 'upgrade' | 'tunnel';
  readonly method: string;
  readonly target: Target;
  /** Path and query, byte for byte as sent. */
  readonly path: string;
  readonly url: string;
  /** Ready to forward: Host is present, and what was meant for the proxy is gone. */
  readonly headers: HeaderList;
  /** Names came over HTTP/2, so their case means nothing. */
  readonly isHttp2: boolean;
  /** It came inside a CONNECT. */
  readonly isInTunnel?: boolean;
  readonly body: RequestBody | undefined;
  /** What the request may be, likeliest first. A tunnel has none. */
  readonly resourceTypes: readonly string[];
  readonly session: string | undefined;
  readonly connection: ClientConnection;
  readonly client: ClientSocket;
  /** Set inside intercepted TLS, and on a relay that takes the place of that. */
  readonly tlsClient?: TlsClientInfo | undefined;
  /** Fires when the client leaves before the reply is complete. */
  readonly cancellation: Cancellation;
  /** Passes on a 1xx response such as 103 Early Hints. */
  readonly sendInterim: (status: number, headers: HeaderList) => void;
}

export interface Reply {
  readonly status: number;
  readonly reason?: string | undefined;
  readonly headers: HeaderList;
  /** A Buffer when all of it is at hand. A stream fails, and never ends, if the body is cut short. */
  readonly body: Buffer | Readable;
  /**
   * Whether there is doubt about where the body ends (RFC 9112 section 6.3), or its connection was
   * signed in. It may turn true as late as the body's last byte.
   */
  readonly isUncacheable?: (() => boolean) | undefined;
  /** To be called once the body has ended. */
  readonly trailers?: () => HeaderList;
  /** The far end of an accepted upgrade or of a tunnel. It comes paused. */
  readonly socket?: Socket;
  /** The client is to ask again on a new connection. */
  readonly bounce?: Bounce;
}

export const NO_BODY = Buffer.alloc(0);

/** The same for all TLS connections to one origin, from one kind of client in one session. */
export function clientKeyOf({
  target,
  tlsClient,
}: Pick<Exchange, 'target' | 'tlsClient'>): string | undefined {
  if (!tlsClient || target.scheme !== 'https') return undefined;
  return `${target.origin} ${tlsClient.kind.id} ${tlsClient.session ?? ''}`;
}

/** A tunnel that takes the place of intercepted TLS, as opposed to one that a client asked for. */
export function isFallbackRelay({ kind, tlsClient }: Exchange): boolean {
  return kind === 'tunnel' && tlsClient !== undefined;
}

/** Gives up a reply without downloading the rest of it. */
export function discard(reply: Reply): void {
  if (!Buffer.isBuffer(reply.body)) reply.body.destroy();
  reply.socket?.destroy();
}

/** RFC 9110 section 6.4.1: these responses end with their head, whatever Content-Length says. */
export function isBodiless(method: string, status: number): boolean {
  return method === 'HEAD' || status < 200 || status === 204 || status === 304;
}

/** How many bytes of body a reply's head promises, if it says. */
export function declaredLength(
  method: string,
  { status, headers }: Pick<Reply, 'status' | 'headers'>,
): number | undefined {
  if (isBodiless(method, status)) return 0;
  const length = headerValue(headers, 'content-length');
  return length === undefined ? undefined : Number.parseInt(length, 10);
}

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PROPFIND', 'REPORT', 'QUERY']);

/** RFC 9110 section 9.2.1. */
export function isSafe(method: string): boolean {
  return SAFE_METHODS.has(method);
}

/** RFC 9110 section 9.2.2. */
export function isIdempotent(method: string): boolean {
  return isSafe(method) || method === 'PUT' || method === 'DELETE';
}

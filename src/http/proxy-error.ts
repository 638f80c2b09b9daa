import { NO_BODY, type Reply } from './exchange.js';
import { headerValue, type Header, type HeaderList } from './headers.js';

/** Each kind of failure, with its status and its RFC 9209 error type. */
const KINDS = {
  'bad-request': [400, 'http_request_error'],
  'head-too-slow': [408, 'http_request_error'],
  'head-too-large': [431, 'http_request_error'],
  unauthenticated: [407, 'http_request_denied'],
  denied: [403, 'http_request_denied'],
  'forbidden-address': [403, 'destination_ip_prohibited'],
  'no-route': [502, 'destination_unavailable'],
  'not-on-tape': [502, 'destination_not_found'],
  'not-cached': [504, 'destination_unavailable'],
  dns: [502, 'dns_error'],
  unreachable: [502, 'connection_refused'],
  'connect-timeout': [504, 'connection_timeout'],
  tls: [502, 'tls_protocol_error'],
  certificate: [502, 'tls_certificate_error'],
  'end-proxy-refused': [502, 'destination_unavailable'],
  'end-proxy-login': [502, 'destination_unavailable'],
  terminated: [502, 'connection_terminated'],
  'bad-response': [502, 'http_protocol_error'],
  'response-too-large': [502, 'http_response_body_size'],
  'response-timeout': [504, 'http_response_timeout'],
  loop: [502, 'proxy_loop_detected'],
  throttled: [429, 'http_request_denied'],
  overloaded: [503, 'connection_limit_reached'],
  'not-ready': [503, 'proxy_configuration_error'],
  'client-gone': [499, 'connection_terminated'],
  internal: [500, 'proxy_internal_error'],
} as const;

export type FailureKind = keyof typeof KINDS;

/** The step of setting up a connection that failed. No request had been sent by then. */
export type DialStage = 'end-proxy' | 'tunnel' | 'origin';

export interface FailureDetails {
  /** The error underneath. It may be logged, and is never shown to the client. */
  readonly cause?: unknown;
  readonly stage?: DialStage;
  /** Set when an end proxy refused, but may have passed the request on before it did. */
  readonly mayBeForwarded?: boolean;
  /** Set when an end proxy refused a tunnel in a way that another of its exits might not. */
  readonly mayBeExitsFault?: boolean;
  /** Set when an end proxy failed as it might if its plan allowed no more connections. */
  readonly mayBeFull?: boolean;
  /** Set when an end proxy refused a tunnel as it would if it allowed none to that port. */
  readonly mayForwardInstead?: boolean;
  readonly isOutOfDescriptors?: boolean;
  /** Where the missing issuer of an origin's certificate chain says that it can be fetched. */
  readonly issuerUrl?: string | undefined;
  /** Set when a pooled connection failed: the origin surely, or only probably, saw no request. */
  readonly unprocessed?: 'surely' | 'probably' | undefined;
  /** Seconds, for the reply's Retry-After. */
  readonly retryAfter?: number;
}

/** Why the proxy answers a request itself. The message is shown to the client. */
export class ProxyError extends Error {
  constructor(
    readonly kind: FailureKind,
    message: string,
    readonly details: FailureDetails = {},
  ) {
    super(message, { cause: details.cause });
  }

  static from(error: unknown): ProxyError {
    if (error instanceof ProxyError) return error;
    return new ProxyError('internal', 'an internal error occurred; the log has the details', {
      cause: error,
    });
  }

  static clientGone(): ProxyError {
    return new ProxyError('client-gone', 'the client left');
  }

  get status(): number {
    return KINDS[this.kind][0];
  }

  get isTimeout(): boolean {
    return this.kind === 'connect-timeout' || this.kind === 'response-timeout';
  }

  toReply(): Reply & { body: Buffer } {
    const body = Buffer.from(`Shunpike: ${this.message}\n`);
    const details = structuredString(this.message);
    const headers: Header[] = [
      ['Content-Type', 'text/plain; charset=utf-8'],
      ['Content-Length', String(body.length)],
      ['X-Content-Type-Options', 'nosniff'],
      ['Cache-Control', 'no-store'],
      ['Proxy-Status', `shunpike; error=${KINDS[this.kind][1]}; details=${details}`],
    ];
    if (this.kind === 'unauthenticated') {
      headers.push(['Proxy-Authenticate', 'Basic realm="Shunpike", charset="UTF-8"']);
    }
    if (this.details.retryAfter) headers.push(['Retry-After', String(this.details.retryAfter)]);
    return { status: this.status, headers, body };
  }
}

/** What the proxy answers when a request was meant for itself and all is well. */
export const NO_CONTENT: Reply = {
  status: 204,
  headers: [['Cache-Control', 'no-store']],
  body: NO_BODY,
};

/** In a proxy loop, the outer requests get the innermost one's 502. It is not from the site. */
export function cameFromLoop({ headers }: { readonly headers: HeaderList }): boolean {
  return headerValue(headers, 'proxy-status')?.includes('error=proxy_loop_detected') ?? false;
}

/** Quotes any text as an RFC 8941 string, short enough for a header. */
export function structuredString(text: string): string {
  const printable = text.slice(0, 300).replace(/[^ -~]/g, '?');
  return `"${printable.replace(/["\\]/g, '\\$&')}"`;
}

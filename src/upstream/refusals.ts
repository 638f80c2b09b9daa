// Puts an end proxy's refusal into words that are safe to show. Pure.
import { STATUS_CODES } from 'node:http';
import { basicCredentials, describeProxy, MASK, type EndProxy } from '../common/end-proxy.js';
import { headerValue, type HeaderList } from '../http/headers.js';
import { cameFromLoop, ProxyError, type FailureDetails } from '../http/proxy-error.js';

export interface RefusalHead {
  readonly status: number;
  readonly reason: string;
  readonly headers: HeaderList;
}

/** Only the vendor's own answers have these. */
const VENDOR_FIELDS = ['x-brd-err-msg', 'x-luminati-error', 'x-webshare-reason'];
/** Where vendors and common proxies say why. */
const REASON_FIELDS = [
  ...['x-error-description', 'x-error-message', 'x-proxy-error', 'x-squid-error'],
  ...VENDOR_FIELDS,
  'proxy-status',
];
const MAX_REASON_LENGTH = 160;
/** With these, the end proxy says that it tried to reach the site. */
const TRIED_STATUSES = [410, 502, 504];
/** Squid, for one, allows CONNECT only to port 443. */
const NO_TUNNEL_STATUSES = [400, 403, 405, 501];

/** RFC 9209 section 2.3: with these, the end proxy had not passed the request on. */
const NOT_FORWARDED =
  /^(dns_|destination_|tls_|connection_(refused|timeout|limit)|http_request_|proxy_configuration)/;

/** Completes "refused ... with ": the status, the end proxy's own reason, and what to do. */
export function describeRefusal(head: RefusalHead, proxy: EndProxy): string {
  const { status, reason, headers } = head;
  const isStandard = reason.toLowerCase() === STATUS_CODES[status]?.toLowerCase();
  const given = [
    isStandard ? '' : reason,
    ...REASON_FIELDS.map((name) => headerValue(headers, name)),
  ];
  const words = madeSafe([...new Set(given.filter(Boolean))].join('; '), proxy);
  const said = `status ${status}${words && ` (${words})`}`;
  if (status !== 407) return said;

  const scheme = unsupportedScheme(headers);
  if (scheme)
    return `${said}; it asks for ${scheme} authentication, and Shunpike speaks only Basic`;
  return words ? said : `${said}; check its credentials`;
}

/** What may lie behind a refusal of CONNECT. */
export function possibleCausesOf(head: RefusalHead): FailureDetails {
  const { status } = head;
  return {
    // How vendors answer once the device behind a session has gone.
    mayBeExitsFault: !cameFromLoop(head) && (status === 410 || (status >= 500 && status < 600)),
    mayBeFull: !TRIED_STATUSES.includes(status),
    mayForwardInstead: NO_TUNNEL_STATUSES.includes(status),
  };
}

/** The failure, if an end proxy answered a plain-HTTP request itself. */
export function forwardingRefusal(head: RefusalHead, proxy: EndProxy): ProxyError | undefined {
  const { status, headers } = head;
  // A loop's 502 is left alone, as the chain must recognise it.
  if (status < 400 || cameFromLoop(head)) return undefined;
  const errorType = proxyStatusError(headers);
  const isVendors = VENDOR_FIELDS.some((name) => headerValue(headers, name) !== undefined);
  if (status !== 407 && errorType === undefined && !isVendors) return undefined;
  const message = `the end proxy ${describeProxy(proxy)} refused with ${describeRefusal(head, proxy)}`;
  if (status === 407) return new ProxyError('end-proxy-login', message, { mayBeFull: true });
  return new ProxyError('end-proxy-refused', message, {
    mayBeForwarded: !NOT_FORWARDED.test(errorType ?? ''),
    mayBeFull: status === 429 || errorType === 'connection_limit_reached',
  });
}

/** The error type that the intermediary nearest to us reports. Empty if it gave a string instead. */
function proxyStatusError(headers: HeaderList): string | undefined {
  const nearest = headerValue(headers, 'proxy-status')
    ?.replace(/"(?:[^"\\]|\\.)*"?/g, '')
    .split(',')
    .at(-1);
  return /;\s*error=(\w*)/.exec(nearest ?? '')?.[1];
}

function unsupportedScheme(headers: HeaderList): string | undefined {
  const challenges = headerValue(headers, 'proxy-authenticate') ?? '';
  if (/(^|,)\s*basic\b/i.test(challenges)) return undefined;
  return /^[a-z]{1,20}\b/i.exec(challenges)?.[0];
}

/** An end proxy may repeat the login that it turned down. */
function madeSafe(text: string, proxy: EndProxy): string {
  const { username, password } = proxy;
  const secrets = [basicCredentials(proxy)?.slice('Basic '.length), password, username].flatMap(
    (secret) =>
      secret
        ? [
            Buffer.from(secret).toString('latin1'),
            encodeURIComponent(Buffer.from(secret).toString()),
          ]
        : [],
  );
  const longestFirst = secrets.sort((a, b) => b.length - a.length);
  const masked = longestFirst.reduce((rest, secret) => withoutSecret(rest, secret), text);
  return masked.slice(0, MAX_REASON_LENGTH).replace(/[^ -~]|[<>]/g, '?');
}

/** A secret of a few characters is masked only as a whole word, or it would garble every reason. */
function withoutSecret(text: string, secret: string): string {
  if (secret.length > 4) return text.replaceAll(secret, MASK);
  const escaped = secret.replace(/\W/g, '\\$&');
  return text.replace(new RegExp(`(?<![A-Za-z\\d])${escaped}(?![A-Za-z\\d])`, 'g'), MASK);
}

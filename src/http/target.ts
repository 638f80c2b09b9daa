import { hostAndPort, withoutBrackets, withoutTrailingDot } from '../common/addresses.js';

export type Scheme = 'http' | 'https';

/** The server that a request is for: what is dialled, whatever its Host header claims. */
export interface Target {
  readonly scheme: Scheme;
  /** Lower case and ASCII; an IPv6 address has no brackets. */
  readonly host: string;
  /** `host` without a trailing dot: what rules, certificates and statistics go by. */
  readonly name: string;
  readonly port: number;
  /** As in a URL, with no default port. */
  readonly authority: string;
  readonly origin: string;
  /** The name that a client asked for in TLS after it had connected to an IP address. */
  readonly servername?: string;
}

export const MAX_HOST_NAME_LENGTH = 253;

/** Reads `host` or `host:port`. */
export function parseTarget(scheme: Scheme, authority: string): Target | undefined {
  if (/[\s@/?#\\]/.test(authority)) return undefined;
  const url = URL.parse(`${scheme}://${authority}`) ?? parseBadPunycode(scheme, authority);
  if (!url || url.port === '0') return undefined;
  const host = withoutBrackets(url.hostname);
  const name = withoutTrailingDot(host);
  if (!name || name.length > MAX_HOST_NAME_LENGTH) return undefined;
  const port = Number(url.port || (scheme === 'https' ? 443 : 80));
  return { scheme, host, name, port, authority: url.host, origin: url.origin };
}

/** Node refuses an `xn--` label that is not valid Punycode. DNS and browsers take it as it is. */
function parseBadPunycode(
  scheme: Scheme,
  authority: string,
): Pick<URL, 'hostname' | 'port' | 'host' | 'origin'> | undefined {
  const hostname = /^([\w.-]+)(?::\d*)?$/.exec(authority)?.[1]?.toLowerCase();
  const url = URL.parse(`${scheme}://${authority.replace(/xn--/gi, '')}`);
  if (!url || !hostname) return undefined;
  const host = url.port ? `${hostname}:${url.port}` : hostname;
  return { hostname, port: url.port, host, origin: `${scheme}://${host}` };
}

/** The same host and port, without TLS. */
export function asPlainHttp(target: Target): Target {
  return parseTarget('http', hostAndPort(target.host, target.port)) ?? target;
}

/** Splits an absolute URL. The path is left exactly as written: `/a/../b` is the origin's business. */
export function parseAbsoluteUrl(url: string): { target: Target; path: string } | undefined {
  const [, scheme, authority = '', rest = ''] =
    /^(https?|wss?):\/\/([^/?#]*)(.*)$/i.exec(url) ?? [];
  const target = scheme && parseTarget(/^(https|wss)$/i.test(scheme) ? 'https' : 'http', authority);
  if (!target) return undefined;
  return { target, path: rest.startsWith('/') ? rest : `/${rest}` };
}

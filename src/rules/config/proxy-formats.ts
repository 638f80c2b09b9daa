// Reads end proxies as vendors write them. No error here quotes its input: it holds a password.
import { isIPv4 } from 'node:net';
import type { ProxyAddress } from '../../common/end-proxy.js';
import { InputError } from '../../common/errors.js';
import { PROXY_PROTOCOLS, type ProxyProtocol } from '../../common/proxy-protocols.js';
import { parseTarget } from '../../http/target.js';
import { isSurelyHost } from '../lists/host-names.js';

type Endpoint = Pick<ProxyAddress, 'host' | 'port' | 'lastPort'>;

interface Candidate {
  readonly endpoint: Endpoint;
  readonly credentials: string;
  /** Only `user:pass@host` can be a URL's form, where credentials are percent-encoded. */
  readonly isUrlForm: boolean;
}

const FORMATS =
  'a URL, host:port, host:port:user:pass, user:pass@host:port, user:pass:host:port or host:port@user:pass';
const ENDPOINT = String.raw`(?<endpoint>(?:\[[^\]]+\]|[^:@[\]]+):\d{1,5}(?:-\d{1,5})?)`;
const CREDENTIALS = '(?<credentials>[^:]+:.*)';
const VENDOR_FORMS = [
  new RegExp(`^${ENDPOINT}[:@]${CREDENTIALS}$`),
  new RegExp(`^${CREDENTIALS}:${ENDPOINT}$`),
];
/** A name that the URL parser, which is slow for a long list, would leave as it is. */
const PLAIN_NAME = /^(?!.*xn--)(?:[a-z\d_-]+\.)*[a-z][a-z\d-]*$/;
const MAX_PLAIN_NAME_LENGTH = 200;
const MAX_PROXY_LENGTH = 2048;
/** Lists of mobile proxies add the link that changes the exit: `host:port:user:pass[link]{remark}`. */
const ROTATION_LINK = /\[https?:\/\/[^\s[\]]*\](?:\{[^{}]*\})?(?=$|[\s:,;|"])/i;

/** @param fallback The scheme, if the text names none. */
export function parseProxy(written: string, fallback: ProxyProtocol = 'http'): ProxyAddress {
  const text = withoutRotationLink(written).trim();
  if (!text) throw new InputError('is empty, as an unset variable would be; use null for direct');
  if (text.length > MAX_PROXY_LENGTH) {
    throw new InputError(`is longer than ${MAX_PROXY_LENGTH} characters`);
  }
  const [, scheme, rest = text] = /^([a-z][a-z0-9+.-]*):\/\/(.*)$/is.exec(text) ?? [];
  const protocol = scheme === undefined ? fallback : readProtocol(scheme);
  const defaultPort = scheme === undefined ? undefined : defaultPortOf(protocol);

  // A scheme with user:pass@host:port is a URL, whatever else it could be read as.
  const asUrl = readUrlForm(scheme && rest.endsWith('/') ? rest.slice(0, -1) : rest, undefined);
  const others = scheme && asUrl ? [] : readVendorForms(rest);
  const candidates = asUrl ? [asUrl, ...others] : others;
  const candidate = choose(candidates) ?? readUrlForm(rest.replace(/\/$/, ''), defaultPort);
  if (!candidate) throw new InputError(whyNoProxy(text));

  const { credentials } = candidate;
  const colon = credentials.includes(':') ? credentials.indexOf(':') : credentials.length;
  const decode = scheme && candidate.isUrlForm ? percentDecode : String;
  const { host, port, lastPort = port } = candidate.endpoint;
  if (lastPort < port)
    throw new InputError('has a range of ports that runs backwards; put the lower first');
  const password = decode(credentials.slice(colon + 1));
  const proxy = { protocol, host, port, username: decode(credentials.slice(0, colon)), password };
  return lastPort > port ? { ...proxy, lastPort } : proxy;
}

export function withoutRotationLink(text: string): string {
  return text.replace(ROTATION_LINK, '');
}

/** `@host:port` is an end proxy whose credentials came out empty. */
export function isListReference(value: unknown): value is string {
  return typeof value === 'string' && value.startsWith('@') && !/:\d+(?:-\d+)?\/?$/.test(value);
}

function whyNoProxy(text: string): string {
  if (/^@/.test(text)) return 'names a list, which only --config and --upstream can do';
  if (/(?:^|[@/])\d+(?:\.\d+){1,4}:\d/.test(text) && !/\d+(?:\.\d+){3}:\d/.test(text))
    return 'is not an end proxy: an IPv4 address has four numbers';
  return `is not an end proxy; write ${FORMATS}`;
}

export function readProtocol(scheme: string): ProxyProtocol {
  const protocol = PROXY_PROTOCOLS.find((known) => known === scheme.toLowerCase());
  if (!protocol) throw new InputError(`has an unknown scheme; use ${PROXY_PROTOCOLS.join(', ')}`);
  return protocol;
}

function defaultPortOf(protocol: ProxyProtocol): number {
  if (protocol === 'http') return 80;
  return protocol === 'https' ? 443 : 1080;
}

function readUrlForm(text: string, defaultPort: number | undefined): Candidate | undefined {
  const at = text.lastIndexOf('@');
  const endpoint = readEndpoint(text.slice(at + 1), defaultPort);
  return endpoint && { endpoint, credentials: text.slice(0, Math.max(at, 0)), isUrlForm: true };
}

function readVendorForms(text: string): Candidate[] {
  const candidates: Candidate[] = [];
  for (const form of VENDOR_FORMS) {
    const parts = form.exec(text)?.groups;
    const endpoint = parts?.endpoint && readEndpoint(parts.endpoint, undefined);
    if (endpoint)
      candidates.push({ endpoint, credentials: parts.credentials ?? '', isUrlForm: false });
  }
  return candidates;
}

function readEndpoint(text: string, defaultPort: number | undefined): Endpoint | undefined {
  const [, host, portText, lastText] =
    /^(\[[^\]]+\]|[\p{L}\p{N}_.-]+)(?::(\d{1,5})(?:-(\d{1,5}))?)?$/u.exec(text) ?? [];
  const port = portText === undefined ? defaultPort : Number(portText);
  const lastPort = lastText === undefined ? undefined : Number(lastText);
  if (!host || !port || Math.max(port, lastPort ?? 0) > 65535) return undefined;
  const name = readHost(host);
  return name === undefined ? undefined : { host: name, port, lastPort };
}

/** A URL parser takes `010` for octal and `192.0.2` for 192.0.0.2, and would dial a stranger. */
function readHost(written: string): string | undefined {
  if (/^\d{1,3}(?:\.\d{1,3}){3}\.?$/.test(written)) {
    const octets = written.split('.', 4).map(Number);
    return octets.every((octet) => octet <= 255) ? octets.join('.') : undefined;
  }
  if (PLAIN_NAME.test(written) && written.length < MAX_PLAIN_NAME_LENGTH) return written;
  const host = parseTarget('http', written)?.host;
  return host === undefined || isIPv4(host) ? undefined : host;
}

function choose(readings: readonly Candidate[]): Candidate | undefined {
  if (readings.length < 2) return readings[0];
  // What looks like a range is a password, unless it alone follows a likely host.
  const singles = readings.filter(({ endpoint }) => endpoint.lastPort === undefined);
  const mayBeRange = readings.some(hasLikelyHost) && !singles.some(hasLikelyHost);
  const candidates = mayBeRange || singles.length === 0 ? readings : singles;
  if (candidates.length < 2) return candidates[0];
  // No vendor's host is a bare word, so the other reading holds if its host cannot be a user.
  const plausible = candidates.filter(hasLikelyHost);
  if (plausible.length === 1 && isSurelyHost(plausible[0]?.endpoint.host ?? ''))
    return plausible[0];
  throw new InputError(
    'is ambiguous: it reads as host:port:user:pass and as user:pass:host:port; write http://user:pass@host:port, or in a list put the right one of the two on the first line',
  );
}

function hasLikelyHost({ endpoint: { host } }: Candidate): boolean {
  return /[.:]/.test(host) || host === 'localhost';
}

/** A password that is not valid percent-encoding was pasted in as it is. */
function percentDecode(text: string): string {
  if (!text.includes('%')) return text;
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

// Reads end proxies as vendors write them. No error here quotes its input: it holds a password.
import { isIP } from 'node:net';
import { PROXY_PROTOCOLS, type ProxyAddress, type ProxyProtocol } from '../../common/end-proxy.js';
import { InputError, locate } from '../../common/errors.js';
import { parseTarget } from '../../http/target.js';

type Endpoint = Pick<ProxyAddress, 'host' | 'port'>;

interface Candidate extends Endpoint {
  readonly credentials: string;
  /** Only `user:pass@host` can be a URL's form, where credentials are percent-encoded. */
  readonly isUrlForm: boolean;
}

const FORMATS =
  'a URL, host:port, host:port:user:pass, user:pass@host:port, user:pass:host:port or host:port@user:pass';
const ENDPOINT = String.raw`(?<endpoint>(?:\[[^\]]+\]|[^:@[\]]+):\d{1,5})`;
const CREDENTIALS = '(?<credentials>[^:]+:.*)';
const VENDOR_FORMS = [
  new RegExp(`^${ENDPOINT}[:@]${CREDENTIALS}$`),
  new RegExp(`^${CREDENTIALS}:${ENDPOINT}$`),
];
const MAX_PROXY_LENGTH = 2048;

export function parseProxy(written: string): ProxyAddress {
  const text = written.trim();
  if (!text) throw new InputError('is empty, as an unset variable would be; use null for direct');
  if (text.length > MAX_PROXY_LENGTH) {
    throw new InputError(`is longer than ${MAX_PROXY_LENGTH} characters`);
  }
  const [, scheme, rest = text] = /^([a-z][a-z0-9+.-]*):\/\/(.*)$/is.exec(text) ?? [];
  const protocol = readProtocol(scheme ?? 'http');
  const defaultPort = scheme === undefined ? undefined : defaultPortOf(protocol);

  // A scheme with user:pass@host:port is a URL, whatever else it could be read as.
  const asUrl = readUrlForm(scheme ? rest.replace(/\/$/, '') : rest, undefined);
  const candidates =
    scheme && asUrl ? [asUrl] : [...(asUrl ? [asUrl] : []), ...readVendorForms(rest)];
  const candidate = choose(candidates) ?? readUrlForm(rest.replace(/\/$/, ''), defaultPort);
  if (!candidate) throw new InputError(`is not an end proxy; write ${FORMATS}`);

  const [username = '', ...passwordParts] = candidate.credentials.split(':');
  const decode = scheme && candidate.isUrlForm ? percentDecode : String;
  const { host, port } = candidate;
  const password = decode(passwordParts.join(':'));
  return { protocol, host, port, username: decode(username), password };
}

/** Reads a vendor's list: an end proxy per line, with blank lines and `#` comments. */
export function parseProxyList(text: string): ProxyAddress[] {
  const proxies = text.split('\n').flatMap((line, index) => {
    // A "#" inside a password has no space before it.
    const written = line.replace(/(^|\s)#.*/, '').trim();
    return written ? [locate(`line ${index + 1}`, () => parseListLine(written))] : [];
  });
  if (proxies.length === 0) throw new InputError('lists no end proxy');
  return proxies;
}

function parseListLine(written: string): ProxyAddress {
  if (/\s/.test(written)) {
    throw new InputError('has a space in it; keep to one end proxy a line, and use %20 in a URL');
  }
  return parseProxy(written);
}

function readProtocol(scheme: string): ProxyProtocol {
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
  return endpoint && { ...endpoint, credentials: text.slice(0, Math.max(at, 0)), isUrlForm: true };
}

function readVendorForms(text: string): Candidate[] {
  return VENDOR_FORMS.flatMap((form) => {
    const { endpoint = '', credentials = '' } = form.exec(text)?.groups ?? {};
    const found = readEndpoint(endpoint, undefined);
    return found ? [{ ...found, credentials, isUrlForm: false }] : [];
  });
}

function readEndpoint(text: string, defaultPort: number | undefined): Endpoint | undefined {
  const [, host, portText] = /^(\[[^\]]+\]|[\p{L}\p{N}_.-]+)(?::(\d{1,5}))?$/u.exec(text) ?? [];
  const port = portText === undefined ? defaultPort : Number(portText);
  // A bare number would be read as an IPv4 address, and here it is a port or a password.
  if (!host || /^\d+$/.test(host) || !port || port > 65535) return undefined;
  const target = parseTarget('http', host);
  return target && { host: target.host, port };
}

function choose(candidates: readonly Candidate[]): Candidate | undefined {
  if (candidates.length < 2) return candidates[0];
  // An IP address against a bare word leaves no doubt about which is the host.
  const plausible = candidates.filter(({ host }) => /[.:]/.test(host) || host === 'localhost');
  if (plausible.length === 1 && isIP(plausible[0]?.host ?? '')) return plausible[0];
  throw new InputError(
    'is ambiguous, as either end could be the host; write it as http://user:pass@host:port',
  );
}

/** A password that is not valid percent-encoding was pasted in as it is. */
function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

// An end proxy from named parts: a table's columns, or the keys of a JSON object.
import { isIPv6 } from 'node:net';
import type { ProxyAddress } from '../../common/end-proxy.js';
import { InputError } from '../../common/errors.js';
import { PROXY_PROTOCOLS, type ProxyProtocol } from '../../common/proxy-protocols.js';
import { withCredentials } from '../config/chain.js';
import { parseProxy } from '../config/proxy-formats.js';

/** Without "proxy" in front, or anything but letters. The likelier come first. */
const NAMES = {
  // A gateway's list may have its exit's `ip` too.
  host: ',url,uri,ipport,hostport,host,hostname,server,gateway,endpoint,entrypoint,address,ip,ipaddress,ipv,addr',
  port: 'port,portnumber,httpport,porthttp',
  socksPort: 'socksport,portsocks',
  username: 'username,user,login,userid,account',
  password: 'password,pass,passwd,pwd,pw',
  login: 'auth,credentials,userpass,usernamepassword,loginpassword,loginpass',
  scheme: 'scheme,protocol,protocols,proto,type',
};

type Part = keyof typeof NAMES;
/** The indexes of the columns that may hold each part. */
export type Columns = Readonly<Record<Part, readonly number[]>>;
export type ProxyParts = Partial<Record<Part, string>>;

/** Columns that say something about an end proxy, and so hold no login. */
const REMARK_NAME =
  /secure|ssl|https|anonym|level|country|region|state|city|location|isp|asn|provider|speed|latency|ping|time|date|check|status|google/i;
const NO_VALUE = /^(?:|-|n\/a|none|null)$/i;
const WITH_PORT = /:\d+(?:-\d+)?(?:[/:@]|$)/;

/** Nothing unless one of the names is a host's. */
export function columnsOf(names: readonly string[]): Columns | undefined {
  const keys = names.map((name) => {
    const letters = name.toLowerCase().replace(/[^a-z]/g, '');
    return letters === '' ? undefined : letters.replace(/^prox(?:y|ies)/, '');
  });
  const entries = Object.entries(NAMES).map(([part, known]) => {
    const indexes = known.split(',').map((name) => keys.indexOf(name));
    return [part, indexes.filter((index) => index >= 0)];
  });
  const columns = Object.fromEntries(entries) as Columns;
  return columns.host.length > 0 ? columns : undefined;
}

export function isRemarkColumn(name: string): boolean {
  return REMARK_NAME.test(name);
}

export function readByColumns(
  cells: readonly string[],
  columns: Columns,
  scheme: ProxyProtocol,
): ProxyAddress {
  const cell = (part: Part): string | undefined => cells[columns[part][0] ?? -1];
  const hosts = columns.host.map((index) => cells[index] ?? '');
  // Another such column may hold a label, or the address of the vendor's API.
  const host =
    hosts.find((text) => WITH_PORT.test(text)) ??
    hosts.find((text) => /^[^/]+[.:][^/]+$/.test(text)) ??
    hosts.find(Boolean);
  const [user, ...rest] = cell('login')?.includes(':') ? (cell('login') ?? '').split(':') : [];
  const parts = {
    host,
    port: cell('port'),
    socksPort: cell('socksPort'),
    username: cell('username') ?? user,
    password: cell('password') ?? rest.join(':'),
    scheme: cell('scheme'),
  };
  return proxyOf(parts, scheme);
}

export function proxyOf(parts: ProxyParts, fallback: ProxyProtocol): ProxyAddress {
  const { host = '', username, password } = parts;
  const scheme = schemeIn(parts.scheme ?? '', fallback);
  // A spreadsheet may write a whole number as 8080.0.
  const port = ((scheme.startsWith('socks') && parts.socksPort) || parts.port)?.replace(
    /[.,]0{1,2}$/,
    '',
  );
  if (port && !/^\d+(?:-\d+)?$/.test(port)) throw new InputError('has a port that is not a number');
  const bracketed = host.includes(':') && isIPv6(host) ? `[${host}]` : host;
  const isBare = !WITH_PORT.test(bracketed.replace(/\[.*\]/, ''));
  const proxy = parseProxy(port && isBare ? `${bracketed}:${port}` : bracketed, scheme);
  return withLogin(proxy, username, password);
}

export function withLogin(proxy: ProxyAddress, username = '', password = ''): ProxyAddress {
  if (NO_VALUE.test(username) && NO_VALUE.test(password)) return proxy;
  if (!username && !proxy.username) {
    throw new InputError('has a password and no user; give that column the name username');
  }
  return withCredentials(proxy, { username, password });
}

/** A cell may list several, or say something else, such as `residential`. */
function schemeIn(cell: string, fallback: ProxyProtocol): ProxyProtocol {
  if (!cell) return fallback;
  const words: string[] =
    cell
      .toLowerCase()
      .replace(/socks[ v-]+(?=\d)/g, 'socks')
      .match(/\w+/g) ?? [];
  const offered = PROXY_PROTOCOLS.filter((protocol) => words.includes(protocol));
  if (offered.length === 0 && words.includes('socks') && !fallback.startsWith('socks')) {
    throw new InputError(
      'says SOCKS, and not which; give --scheme socks5, or the hop field scheme',
    );
  }
  return offered.includes(fallback) ? fallback : (offered[0] ?? fallback);
}

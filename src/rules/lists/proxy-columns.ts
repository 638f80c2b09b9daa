// An end proxy from named parts: a table's columns, or the keys of a JSON object.
import { isIPv6 } from 'node:net';
import type { ProxyAddress } from '../../common/end-proxy.js';
import { InputError } from '../../common/errors.js';
import { PROXY_PROTOCOLS, type ProxyProtocol } from '../../common/proxy-protocols.js';
import { parseProxy } from '../config/proxy-formats.js';

/** In lower case and letters only; the likelier first. A gateway's list may have its exit's `ip` too. */
const NAMES = {
  host: [
    'host',
    'hostname',
    'server',
    'gateway',
    'endpoint',
    'entrypoint',
    'address',
    'ipport',
    'hostport',
    'ip',
    'ipaddress',
    'ipv',
    'addr',
    '',
    'url',
    'uri',
  ],
  port: ['port', 'portnumber', 'httpport', 'porthttp'],
  username: ['username', 'user', 'login'],
  password: ['password', 'pass', 'passwd', 'pwd', 'pw'],
  scheme: ['scheme', 'protocol', 'protocols', 'proto', 'type'],
};

type Part = keyof typeof NAMES;
export type Columns = Partial<Record<Part, number>>;
export type ProxyParts = Partial<Record<Part, string>>;

const NO_VALUE = /^(?:|-|n\/a|none|null)$/i;

/** Nothing unless one of the names is a host's. */
export function columnsOf(names: readonly string[]): Columns | undefined {
  const keys = names.map((name) => {
    const letters = name.toLowerCase().replace(/[^a-z]/g, '');
    return letters === '' ? undefined : letters.replace(/^prox(?:y|ies)/, '');
  });
  const columns: Columns = {};
  for (const [part, known] of Object.entries(NAMES) as [Part, string[]][]) {
    const name = known.find((one) => keys.includes(one));
    if (name !== undefined) columns[part] = keys.indexOf(name);
  }
  return columns.host === undefined ? undefined : columns;
}

export function readByColumns(
  cells: readonly string[],
  columns: Columns,
  scheme: ProxyProtocol,
): ProxyAddress {
  const parts: ProxyParts = {};
  for (const part in columns) parts[part as Part] = cells[columns[part as Part] as number];
  return proxyOf(parts, scheme);
}

export function proxyOf(parts: ProxyParts, fallback: ProxyProtocol): ProxyAddress {
  const { host = '', username = '', password = '' } = parts;
  // A spreadsheet may write a whole number as 8080.0.
  const port = parts.port?.replace(/[.,]0{1,2}$/, '');
  const bracketed = isIPv6(host) ? `[${host}]` : host;
  const hasPort = /:\d+\/?$/.test(bracketed);
  if (port && !/^\d+$/.test(port)) throw new InputError('has a port that is not a number');
  const proxy = parseProxy(
    port && !hasPort ? `${bracketed}:${port}` : bracketed,
    schemeIn(parts.scheme ?? '', fallback),
  );
  if (NO_VALUE.test(username) && NO_VALUE.test(password)) return proxy;
  return { ...proxy, username, password };
}

/** A cell may list several, or say something else, such as `residential`. */
function schemeIn(cell: string, fallback: ProxyProtocol): ProxyProtocol {
  if (!cell) return fallback;
  const words: string[] =
    cell
      .toLowerCase()
      .replace(/socks[ v]+/g, 'socks')
      .match(/\w+/g) ?? [];
  const offered = PROXY_PROTOCOLS.filter((protocol) => words.includes(protocol));
  return offered.includes(fallback) ? fallback : (offered[0] ?? fallback);
}

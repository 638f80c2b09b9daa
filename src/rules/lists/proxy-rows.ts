// An end proxy from a row of a table that has no header. What is unclear is refused.
import { isIPv6 } from 'node:net';
import type { ProxyAddress } from '../../common/end-proxy.js';
import { InputError } from '../../common/errors.js';
import type { ProxyProtocol } from '../../common/proxy-protocols.js';
import { parseProxy } from '../config/proxy-formats.js';
import { isCountry } from './countries.js';
import { proxyOf, withLogin } from './proxy-columns.js';

const ADD_HEADER = 'add a header row that names the columns, such as host,port,username,password';

const HAS_SPACE =
  'has a space in it, which may part columns or lie in a password; put # before a remark, or use %20 in a URL';

const NAME = String.raw`(?:\d{1,3}(?:\.\d{1,3}){3}|[\w-]\.\p{L}[\p{L}\d-]*|localhost|\])`;
const ENDPOINT = new RegExp(String.raw`${NAME}["\s]*[:,;|\s]["\s]*\d{1,5}\b`, 'u');
const HOST =
  /^(?:[\w+]+:\/\/)?(?:\d+(?:\.\d+){2,3}|[\p{L}\w.-]+\.\p{L}[\p{L}\d-]*\.?|localhost|\[.+\])$/u;
const PORT = /^\d{1,5}(?:[.,]0{1,2}|-\d{1,5})?$/;
const SCHEME = /^(?:(?:https?|socks[45][ah]?)[/, ]*)+$/i;
/** What lists say about a proxy: its anonymity and state, a time, or a code such as `US-H-S`. */
const REMARKS = [
  /^(?:|[+-]|n\/a|yes|no|true|false|active|online|valid|(?:elite|anonymous|transparent)(?: proxy)?)$/i,
  /^(?:\d+(?:\.\d+)? ?(?:ms|s|%)|\d{4}-\d\d-\d\d.*|.* ago)$/,
  /^[A-Z]{2}-[NAH]!?(?:-S!?)?$/,
];

export function holdsEndpoint(line: string): boolean {
  return ENDPOINT.test(line);
}

interface Endpoint {
  /** The cells that it takes, with `end` left out. */
  readonly start: number;
  readonly end: number;
}

/** @param mayBeSplit What follows a password may be the rest of it, unless that is a known remark. */
export function readUnlabelledRow(
  cells: readonly string[],
  scheme: ProxyProtocol,
  { mayBeSplit = false } = {},
): ProxyAddress {
  const filled = cells.filter(Boolean);
  if (filled.length === 1) return readCell(filled[0] as string, scheme);
  const schemeCell = cells.find((cell) => SCHEME.test(cell));
  const row = cells.filter((cell) => cell !== schemeCell);
  const [endpoint, other] = endpointsIn(row);
  if (!endpoint) throw new InputError(`has no host with a port beside it; ${ADD_HEADER}`);
  if (other) {
    throw new InputError(
      `is ambiguous: it reads as host,port,user,pass and as user,pass,host,port; ${ADD_HEADER}`,
    );
  }

  const [host, port] = row.slice(endpoint.start, endpoint.end);
  const bare = proxyOf({ host, port, scheme: schemeCell }, scheme);
  const rest = row.slice(endpoint.end + (bare.username ? 0 : 2));
  if (mayBeSplit && !rest.every(isRemark)) throw new InputError(HAS_SPACE);
  if (bare.username) return bare;
  const [username, password] = loginIn(row.slice(0, endpoint.start), row.slice(endpoint.end));
  return withLogin(bare, username, password);
}

function readCell(cell: string, scheme: ProxyProtocol): ProxyAddress {
  const [, endpoint, third] = /^([^:]+:\d+(?:-\d+)?):([^:@]+)$/.exec(cell) ?? [];
  if (endpoint && isCountry(third as string)) return parseProxy(endpoint, scheme);
  if (endpoint) {
    throw new InputError(
      'reads as host:port:remark and as host:port:key; remove the remark, or write http://key@host:port',
    );
  }
  if (/\s/.test(cell)) throw new InputError(HAS_SPACE);
  return parseProxy(cell, scheme);
}

function endpointsIn(row: readonly string[]): Endpoint[] {
  return row.flatMap((cell, start) => {
    const isHost = HOST.test(cell) || (cell.includes(':') && isIPv6(cell));
    if (isHost) return PORT.test(row[start + 1] ?? '') ? [{ start, end: start + 2 }] : [];
    return cell.includes(':') && holdsEndpoint(cell) ? [{ start, end: start + 1 }] : [];
  });
}

function isRemark(cell: string): boolean {
  return isCountry(cell) || REMARKS.some((remark) => remark.test(cell));
}

/** The two cells right after the endpoint, or right before it. */
function loginIn(before: readonly string[], after: readonly string[]): string[] {
  const isLogin = (pair: readonly string[]): boolean =>
    pair.length === 2 && pair.every(Boolean) && !isRemark(pair[0] as string);
  // The first cell may number the rows.
  const leading = /^\d*$/.test(before[0] ?? '') && before.length !== 2 ? before.slice(1) : before;
  const [login, other] = [after.slice(0, 2), leading.slice(-2)].filter(isLogin);
  if (login && !other && !isCountry(login[1] as string)) return login;
  if (!login && [...leading, ...after].every(isRemark)) return [];
  throw new InputError(
    `is ambiguous: its further cells read as a login and as remarks; ${ADD_HEADER}`,
  );
}

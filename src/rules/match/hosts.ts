import { isIPv6 } from 'node:net';
import { InputError } from '../../common/errors.js';
import { parseTarget } from '../../http/target.js';

/** Normalises a `hosts` entry like a request's host: lower case, punycode, no trailing dot. */
export function normalizeHost(entry: string): string {
  const wildcard = entry.startsWith('*.') ? '*.' : '';
  const host = entry.slice(wildcard.length);
  const authority = isIPv6(host) ? `[${host}]` : host;
  const hasPortOrStar = /[*,]|^\.|:\d*$/.test(authority);
  const target = hasPortOrStar ? undefined : parseTarget('https', authority);
  if (!target) {
    const shown = entry.includes('@') ? 'an entry' : JSON.stringify(entry.slice(0, 80));
    throw new InputError(
      `${shown} is not a host name; write example.com or *.example.com, with no scheme, port or path`,
    );
  }
  return wildcard + target.name;
}

/** The `hosts` entries that would match `host`: itself, and a wildcard for each parent domain. */
export function entriesMatching(host: string): string[] {
  const entries = [host];
  for (let dot = host.indexOf('.'); dot >= 0; dot = host.indexOf('.', dot + 1)) {
    entries.push(`*${host.slice(dot)}`);
  }
  return entries;
}

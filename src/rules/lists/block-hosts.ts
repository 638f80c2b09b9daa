// The hosts that one line of a block list names, in the syntax of each tool that has such lists.
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { MAX_HOST_NAME_LENGTH } from '../../http/target.js';
import { isSurelyHost } from './host-names.js';

/** For each name, the entries that stand for it: `example.com`, `*.example.com`, or both. */
export type Hosts = string[][];

const NAME = /^(?:[a-z\d_](?:[\w-]{0,62})\.)+[a-z][a-z\d-]{0,62}$/;
/** Every hosts file lists these, for the machine's own sake. */
const OWN_NAME = /^(?:localhost(?:\.localdomain)?|local|broadcasthost|ip6-[\w-]+|0\.0\.0\.0)$/i;
/** With any other ending, such a line sends the names to a server or an address, and blocks nothing. */
const DNSMASQ_BLOCKS = [
  /^(?:local|server)=\/(.+)\/$/,
  /^address=\/(.+)\/(?:#|0\.0\.0\.0|127\.0\.0\.1|::1?)?$/,
];
const CLASH_PREFIXES = new Map([
  ['+.', withSubdomains],
  ['DOMAIN-SUFFIX,', withSubdomains],
  ['*.', onlySubdomains],
  ['.', onlySubdomains],
  ['DOMAIN,', onlyHost],
  ['', onlyHost],
]);

/** Nothing if it is another kind of line. */
export function hostsOfLine(line: string, mayBeFilter: boolean): Hosts | undefined {
  const [first = '', ...rest] = line.replace(/\s#.*/, '').trim().split(/\s+/);
  if (rest.length > 0) return isIP(first) ? hostsFileNames(rest) : undefined;
  if (first.includes('=/')) return dnsmasqNames(first);
  // A spreadsheet adds quotes, and a separator for each empty column.
  const cell = /^"?([^",;]*)"?[,;]*$/.exec(first)?.[1] ?? '';
  return domainNames(cell, mayBeFilter);
}

/** An item of the `payload` of a Clash rule set, where a bare name is that host alone. */
export function hostsOfClashItem(item: string): Hosts | undefined {
  for (const [prefix, entriesOf] of CLASH_PREFIXES) {
    const name = item.startsWith(prefix) && asName(item.slice(prefix.length).trim());
    if (name) return [entriesOf(name)];
  }
  return undefined;
}

function domainNames(text: string, mayBeFilter: boolean): Hosts | undefined {
  const [, wildcard, written = ''] = /^([*+]?\.)?(.*)$/s.exec(text) ?? [];
  const name = isIP(written) ? written : asName(written);
  if (!name) return undefined;
  // Among filters, `.banner.gif` and `ads.js` are parts of a URL.
  if (mayBeFilter && (wildcard === '.' || !isSurelyHost(name))) return undefined;
  return [wildcard === '*.' ? onlySubdomains(name) : withSubdomains(name)];
}

function dnsmasqNames(line: string): Hosts | undefined {
  const written = DNSMASQ_BLOCKS.flatMap((form) => form.exec(line)?.[1]?.split('/') ?? []);
  const hosts = written.flatMap((name) => domainNames(name, false) ?? []);
  return hosts.length > 0 ? hosts : undefined;
}

function hostsFileNames(written: readonly string[]): Hosts | undefined {
  const foreign = written
    .map((name) => name.replace(/#.*/, ''))
    .filter((name) => !OWN_NAME.test(name));
  const names = foreign.flatMap((name) => asName(name) ?? []);
  return names.length > 0 || foreign.length === 0 ? names.map(onlyHost) : undefined;
}

function asName(written: string): string | undefined {
  if (written.length > MAX_HOST_NAME_LENGTH) return undefined;
  const lowerCase = written.toLowerCase().replace(/\.$/, '');
  const name = /^[\p{L}\p{N}._-]*[^ -~][\p{L}\p{N}._-]*$/u.test(lowerCase)
    ? domainToASCII(lowerCase)
    : lowerCase;
  return NAME.test(name) ? name : undefined;
}

function onlyHost(name: string): string[] {
  return [name];
}

function onlySubdomains(name: string): string[] {
  return [`*.${name}`];
}

function withSubdomains(name: string): string[] {
  return [name, `*.${name}`];
}

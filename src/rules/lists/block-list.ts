// Reads a hosts file, a list of domains or Adblock filters, and tells them apart by their lines.
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { parse as parseHostname } from 'tldts';
import { InputError } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { domainSetOf, type DomainSet } from './domain-set.js';

export interface ListCounts {
  readonly domains: number;
  readonly filters: number;
  /** Lines that are none of these, and filters that cannot apply in a proxy. */
  readonly passedOver: number;
}

/** Plain data, which can come from another thread. */
export interface ParsedBlockList extends ListCounts {
  /** `example.com` for that host, and `*.example.com` for its sub-domains. */
  readonly hosts: DomainSet;
  /** The serialised engine, if there are Adblock filters. */
  readonly engine: Uint8Array | undefined;
}

const ADBLOCK_SYNTAX =
  /^[ \t]*(?:\[Adblock|!|\||@@|[/&?$-]|\*(?!\.)|[^#\s]*#[@?$%]?#[^#\s]|[^#\s]+[$^])/im;
const COMMENT = /^(?:#(?![@?$%]?#[^#\s])|!|;|\[Adblock)/i;
const NAME = /^(?:[a-z\d_](?:[\w-]{0,62})\.)+[a-z][a-z\d-]{0,62}$/;
/** Every hosts file lists these, for the machine's own sake. */
const OWN_NAME = /^(?:localhost(?:\.localdomain)?|local|broadcasthost|ip6-[\w-]+|0\.0\.0\.0)$/i;

export async function parseBlockList(text: string): Promise<ParsedBlockList> {
  if (text.trim() === '') throw new InputError('is empty');
  if (/^\s*<(?:!doctype|html|head|\?xml)/i.test(text)) {
    throw new InputError('is a web page, and no list; download the raw file');
  }
  const mayHoldFilters = ADBLOCK_SYNTAX.test(text);
  const entries: string[] = [];
  const others: string[] = [];
  let domains = 0;
  for (const written of text.split('\n')) {
    const line = written.trim();
    if (!line || COMMENT.test(line)) continue;
    const found = hostsOfLine(line, mayHoldFilters);
    if (!found) others.push(line);
    for (const forms of found ?? []) entries.push(...forms);
    domains += found?.length ?? 0;
    if (domains + others.length > LIMITS.blockListEntries) {
      throw new InputError(`has more than ${LIMITS.blockListEntries} entries`);
    }
  }

  const { engine, filters } =
    mayHoldFilters && others.length > 0
      ? (await import('./adblock.js')).buildEngine(others)
      : { engine: undefined, filters: 0 };
  const passedOver = others.length - filters;
  return { hosts: domainSetOf(entries), engine, domains, filters, passedOver };
}

export function countsOfLists(
  lists: ReadonlyMap<string, ListCounts>,
): (ListCounts & { path: string })[] {
  return [...lists].map(([path, { domains, filters, passedOver }]) => ({
    path,
    domains,
    filters,
    passedOver,
  }));
}

/** For each name on the line, the entries that stand for it. Nothing if it is another kind of line. */
function hostsOfLine(line: string, mayBeFilter: boolean): string[][] | undefined {
  const [first = '', ...rest] = line.replace(/\s#.*/, '').trim().split(/\s+/);
  if (rest.length > 0) return isIP(first) ? hostsFileNames(rest) : undefined;

  // A spreadsheet adds quotes, and a separator for each empty column.
  const cell = /^"?([^",;]*)"?[,;]*$/.exec(first)?.[1] ?? '';
  const [, wildcard, written = ''] = /^(\*?\.)?(.*)$/s.exec(cell) ?? [];
  const name = isIP(written) ? written : asName(written);
  if (!name) return undefined;
  // Among filters, `.banner.gif` and `ads.js` are parts of a URL.
  if (mayBeFilter && (wildcard === '.' || isFileName(name))) return undefined;
  return [wildcard === '*.' ? [`*.${name}`] : [name, `*.${name}`]];
}

function hostsFileNames(written: readonly string[]): string[][] | undefined {
  const foreign = written
    .map((name) => name.replace(/#.*/, ''))
    .filter((name) => !OWN_NAME.test(name));
  const names = foreign.flatMap((name) => asName(name) ?? []);
  return names.length > 0 || foreign.length === 0 ? names.map((name) => [name]) : undefined;
}

function asName(written: string): string | undefined {
  if (written.length > 253) return undefined;
  const lowerCase = written.toLowerCase().replace(/\.$/, '');
  const name = /^[\p{L}\p{N}._-]*[^ -~][\p{L}\p{N}._-]*$/u.test(lowerCase)
    ? domainToASCII(lowerCase)
    : lowerCase;
  return NAME.test(name) ? name : undefined;
}

function isFileName(name: string): boolean {
  return !isIP(name) && !/\.(?:test|example|localhost)$/.test(name) && !parseHostname(name).isIcann;
}

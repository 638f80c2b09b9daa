// A list of end proxies as a vendor's API gives it: strings or objects, perhaps inside an envelope.
import type { ProxyAddress } from '../../common/end-proxy.js';
import { InputError, locate } from '../../common/errors.js';
import { parseBoundedJson } from '../../common/json.js';
import { LIMITS } from '../../common/limits.js';
import type { ProxyProtocol } from '../../common/proxy-protocols.js';
import { filledLines, isRecord } from '../../common/text.js';
import { parseProxy } from '../config/proxy-formats.js';
import { columnsOf, readByColumns, type Columns } from './proxy-columns.js';
import { readUnlabelledRow } from './proxy-rows.js';

export const PROXY_LIST_FORMS =
  'a list has an end proxy on each line, or is a table, or JSON with a list of strings or objects';

const ENVELOPE_KEYS = ['proxies', 'results', 'data', 'list', 'items'];

export function parseJsonProxies(text: string, scheme: ProxyProtocol): ProxyAddress[] {
  let layout: { names: string; columns: Columns | undefined } | undefined;
  const read = (entry: unknown): ProxyAddress => {
    if (typeof entry === 'string') return parseProxy(entry, scheme);
    if (Array.isArray(entry)) return readUnlabelledRow(entry.map(textOf), scheme);
    const fields = isRecord(entry) ? fieldsOf(entry) : [];
    const names = fields.map(([name]) => name);
    // Entries nearly always have the same keys.
    if (layout?.names !== names.join()) layout = { names: names.join(), columns: columnsOf(names) };
    if (!layout.columns) throw new InputError(`needs the key host, ip or url; ${PROXY_LIST_FORMS}`);
    return readByColumns(
      fields.map(([, value]) => textOf(value)),
      layout.columns,
      scheme,
    );
  };
  return entriesOf(text).map((entry, index) => locate(`entry ${index + 1}`, () => read(entry)));
}

function entriesOf(text: string): unknown[] {
  let value = parseBoundedJson(joinJsonLines(text) ?? text);
  while (isRecord(value)) {
    const envelope = value;
    const key = ENVELOPE_KEYS.find((one) => typeof envelope[one] === 'object');
    if (key === undefined) return [envelope];
    value = envelope[key];
  }
  return Array.isArray(value) ? value : [];
}

/** One list, if each line is an object. Lines past a pool's limit are not needed to refuse it. */
function joinJsonLines(text: string): string | undefined {
  const objects: string[] = [];
  for (const line of filledLines(text)) {
    const object = line.text.trim();
    if (!object.startsWith('{') || !object.endsWith('}')) return undefined;
    if (objects.push(object) > LIMITS.poolMembers) break;
  }
  return objects.length > 1 ? `[${objects.join(',\n')}]` : undefined;
}

/** Some vendors, and axios, put the login in an object of its own. */
function fieldsOf(entry: Record<string, unknown>): [string, unknown][] {
  const login = [entry.auth, entry.credentials].find(isRecord);
  return Object.entries({ ...login, ...entry }).filter(([, value]) => value !== null);
}

function textOf(value: unknown): string {
  if (Array.isArray(value)) return value.filter((item) => typeof item === 'string').join();
  return typeof value === 'string' || typeof value === 'number' ? String(value).trim() : '';
}

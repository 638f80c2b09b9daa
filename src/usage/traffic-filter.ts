// Reads the filters of GET /api/traffic. Pure.
import type { TrafficQuery } from '../api/traffic.js';
import { InputError, locate } from '../common/errors.js';
import { parseSince } from '../common/time.js';
import { parseTarget } from '../http/target.js';
import type { LoggedRequest } from './traffic-log.js';

type Test = (request: LoggedRequest) => boolean;
type Filter = Exclude<keyof TrafficQuery, 'limit'>;

const FILTERS: Record<Filter, (text: string) => Test> = {
  session(name) {
    return ({ record }) => record.session === name;
  },
  host(text) {
    const name = parseHostName(text);
    return ({ host }) => host === name;
  },
  status(text) {
    if (!/^[1-9](\d\d|xx)$/i.test(text))
      throw new InputError('must be a status or a class, such as 403 or 4xx');
    const start = text.replace(/xx/i, '');
    return ({ record }) => String(record.status).startsWith(start);
  },
  refused(text) {
    const isWanted = parseBoolean(text);
    return ({ record }) => (record.refused ?? false) === isWanted;
  },
  since(text) {
    // In a query, an offset's plus sign arrives as a space.
    const since = parseSince(text.replace(/(?<=T.*) /, '+'));
    return ({ record }) => record.startedAt >= since;
  },
};

/** A request must pass every filter that is given. */
export function trafficFilter(query: Partial<Record<Filter, string>>): Test {
  const tests = Object.entries(FILTERS).flatMap(([name, read]) => {
    const text = query[name as Filter];
    // A form sends a field that was left blank.
    const isAbsent = text === undefined || (text === '' && name !== 'session');
    return isAbsent ? [] : locate(name, () => read(String(text)));
  });
  return (request) => tests.every((test) => test(request));
}

export function parseBoolean(text: string): boolean {
  if (text === 'true' || text === '1') return true;
  if (text === 'false' || text === '0') return false;
  throw new InputError('must be true or false');
}

export function parseHostName(text: string): string {
  const name = (parseTarget('http', text) ?? parseTarget('http', `[${text}]`))?.name;
  if (!name) throw new InputError('must be a host name, such as shop.example');
  return name;
}

import { headerValue, type HeaderList } from './headers.js';

/** Cache-Control, by lower-case name. A directive with no argument has the empty string. */
export type Directives = ReadonlyMap<string, string>;

/** A comma inside quotes separates nothing. An open quote runs to the end. */
const MEMBER = /(?:"(?:[^"\\]|\\.?)*"?|[^,"])+/gs;

/** RFC 9111 section 5.2. Of repeated directives, the first counts. */
export function parseDirectives(field: string): Directives {
  const directives = new Map<string, string>();
  for (const member of field.match(MEMBER) ?? []) {
    const [givenName = '', ...argument] = member.split('=');
    const name = givenName.trim().toLowerCase();
    if (name && !directives.has(name)) directives.set(name, unquoted(argument.join('=').trim()));
  }
  return directives;
}

/** Pragma counts only where there is no Cache-Control (RFC 9111 section 5.4). */
export function directivesOf(headers: HeaderList): Directives {
  const field = headerValue(headers, 'cache-control');
  if (field !== undefined) return parseDirectives(field);
  const pragma = parseDirectives(headerValue(headers, 'pragma') ?? '');
  return new Map(pragma.has('no-cache') ? [['no-cache', '']] : []);
}

/** RFC 9111 section 1.2.2. */
export function parseSeconds(text: string): number | undefined {
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) : undefined;
}

function unquoted(argument: string): string {
  const quoted = /^"(.*)"$/s.exec(argument)?.[1];
  return quoted === undefined ? argument : quoted.replace(/\\(.)/gs, '$1');
}

// What a visit remembers of its cookies: which names it was given, and which origins had any. Pure.
import { quickHash } from '../../common/hash.js';
import { isNamed, type HeaderList } from '../../http/headers.js';

/** Short hashes in a row, as a daemon keeps very many visits. It holds no cookie's value. */
export type CookieMarks = string;

export interface GivenCookie {
  readonly name: string;
  /** The browser will send it to some of the origin's paths only. */
  readonly isForSomePaths: boolean;
}

const MARK_LENGTH = 6;
const MAX_MARKS = 64;
/** Browsers ignore a longer one. */
const MAX_FIELD_LENGTH = 8_192;

/** The cookies that an answer to a request for `path` sets. One that it deletes is not given. */
export function cookiesGivenIn(headers: HeaderList, path: string): GivenCookie[] {
  const given: GivenCookie[] = [];
  for (const header of headers) {
    if (given.length === MAX_MARKS) break;
    if (!isNamed(header, 'set-cookie') || header[1].length > MAX_FIELD_LENGTH) continue;
    const [pair = '', ...attributes] = header[1].split(';');
    const attribute = (name: string): string | undefined => valueIn(attributes, name);
    if (isDeletion(attribute('max-age'), attribute('expires'))) continue;
    // RFC 6265 section 5.1.4: with no Path, it is for the request's folder.
    const isForSomePaths = (attribute('path') ?? /^\/[^/?]+\//.exec(path)?.[0] ?? '/').length > 1;
    given.push({ name: nameOf(pair), isForSomePaths });
  }
  return given;
}

/** Whether any of these has a name that the visit was not given before, and did not just send. */
export function hasNewName(marks: CookieMarks, given: readonly GivenCookie[], sent = ''): boolean {
  const unmarked = given.filter(({ name }) => !marks.includes(markOf('name', name)));
  if (unmarked.length === 0) return false;
  const sentNames = new Set(sent.split(';').map(nameOf));
  return unmarked.some(({ name }) => !sentNames.has(name));
}

/** For a request to `origin` that sent cookies, or was given these. The oldest marks make room. */
export function withCookies(
  marks: CookieMarks,
  origin: string,
  given: readonly GivenCookie[],
): CookieMarks {
  const wanted = new Set([markOf('origin', origin)]);
  for (const { name, isForSomePaths } of given) {
    wanted.add(markOf('name', name));
    if (isForSomePaths) wanted.add(markOf('paths', origin));
  }
  const added = [...wanted].filter((mark) => !marks.includes(mark));
  return added.length === 0 ? marks : [marks, ...added].join('').slice(-MAX_MARKS * MARK_LENGTH);
}

export function hadCookies(marks: CookieMarks, origin: string): boolean {
  return marks.includes(markOf('origin', origin));
}

export function hasCookiesForSomePaths(marks: CookieMarks, origin: string): boolean {
  return marks.includes(markOf('paths', origin));
}

function markOf(kind: 'name' | 'origin' | 'paths', text: string): string {
  const digits = (quickHash(text) % 36 ** (MARK_LENGTH - 1))
    .toString(36)
    .padStart(MARK_LENGTH - 1, '0');
  return kind.charAt(0).toUpperCase() + digits;
}

function nameOf(pair: string): string {
  return pair.slice(0, Math.max(pair.indexOf('='), 0)).trim();
}

function valueIn(attributes: readonly string[], name: string): string | undefined {
  const attribute = attributes.findLast((one) => nameOf(one).toLowerCase() === name);
  return attribute?.slice(attribute.indexOf('=') + 1).trim();
}

/** RFC 6265 section 5.3. Date.parse suits here, as browsers are lenient with a cookie's date too. */
function isDeletion(maxAge: string | undefined, expires: string | undefined): boolean {
  if (maxAge !== undefined && /^-?\d+$/.test(maxAge)) return Number(maxAge) <= 0;
  return expires !== undefined && Date.parse(expires) <= Date.now();
}

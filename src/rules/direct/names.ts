// NAMING URLS: whether a URL says who the visitor is. Pure, and linear in its input.
import { isNamed, type HeaderList } from '../../http/headers.js';
import { fileExtensionOf } from './files.js';

export const MIN_WORD_LENGTH = 12;
export const MAX_WORD_LENGTH = 64;
const MIN_NUMBER_LENGTH = 8;
const MIN_VALUE_LENGTH = 3;
const MAX_EMAIL_LENGTH = 254;

const LONG_WORD = /[a-z\d]{12,}/g;
const DOTTED_NUMBERS = /\d+(?:\.\d+)*/g;
const TOKEN = /[\w.-]+/g;
const EMAIL = /^[^@\s/]+@([\w-]+(?:\.[\w-]+)*\.[a-z]{2,})$/i;

/** The words, in lower case, in the values of `Cookie`, `Set-Cookie` and `Authorization`. */
export function wordsIn(headers: HeaderList): string[] {
  const values: string[] = [];
  for (const header of headers) {
    const [, text] = header;
    if (isNamed(header, 'cookie')) values.push(cookieValuesIn(text).join(' '));
    else if (isNamed(header, 'set-cookie')) values.push(valueOf(text.split(';', 1)[0] ?? ''));
    else if (isNamed(header, 'authorization')) values.push(text);
  }
  return values.length === 0 ? values : wordsOf(values.join(' '));
}

/** The text as it is, percent-decoded, and decoded again, without repeats. */
export function decodingsOf(text: string): string[] {
  if (!text.includes('%')) return [text];
  const once = percentDecoded(text);
  return [...new Set([text, once, percentDecoded(once)])];
}

/** Why one of the URL's parameters names the visitor, if one does. */
export function whyParameterNames(path: string, cookie = ''): string | undefined {
  if (!/[?=]/.test(path)) return undefined;
  const cookieValues = new Set(cookieValuesIn(cookie).map(plainForm));
  // A parameter may hold a whole URL, with parameters of its own.
  for (const form of decodingsOf(path)) {
    for (const parameter of parametersIn(form)) {
      const value = plainForm(valueOf(parameter));
      if (value.length < MIN_VALUE_LENGTH) continue;
      if (cookieValues.has(value))
        return "a parameter is the value of one of the request's cookies";
      if (isEmail(value)) return 'a parameter is an e-mail address';
    }
  }
  return undefined;
}

/** Those of the query, and the path's segments that have a name. */
function parametersIn(path: string): string[] {
  const [beforeQuery = ''] = path.split('?', 1);
  const inPath = beforeQuery.includes('=')
    ? beforeQuery.split(/[/;]/).filter((part) => part.includes('='))
    : [];
  return inPath.concat(path.slice(beforeQuery.length + 1).split(/[?&;]/));
}

function wordsOf(value: string): string[] {
  const decoded = percentDecoded(percentDecoded(value));
  const text = (decoded.includes('eyJ') ? withoutJwtHeaders(decoded) : decoded).toLowerCase();
  const words = (text.match(LONG_WORD) ?? []).filter(isWord);
  for (const run of text.match(DOTTED_NUMBERS) ?? []) {
    if (run.length <= 2 * MIN_NUMBER_LENGTH) continue;
    run.split('.').forEach((number, index, numbers) => {
      const next = numbers[index + 1] ?? '';
      if (Math.min(number.length, next.length) >= MIN_NUMBER_LENGTH)
        words.push(`${number}.${next}`);
    });
  }
  // A URL that holds a longer word holds its start too.
  return words.map((word) => word.slice(0, MAX_WORD_LENGTH));
}

/** Not a row of zeros, which stands for no id at all. */
function isWord(run: string): boolean {
  return /\d/.test(run) && /[^0]/.test(run);
}

/** Every JWT of one algorithm starts alike, the signed URLs of public files among them. */
function withoutJwtHeaders(text: string): string {
  return text.replace(TOKEN, (token) => {
    const [first = '', , signature] = token.split('.', 3);
    const isJwt = signature !== undefined && Buffer.from(first, 'base64url').includes('"alg"');
    return isJwt ? token.slice(first.length) : token;
  });
}

function cookieValuesIn(field: string): string[] {
  return field.split(';').map(valueOf);
}

/** What follows the first `=`, or all of it if there is none. */
function valueOf(pair: string): string {
  return pair.slice(pair.indexOf('=') + 1).trim();
}

function plainForm(value: string): string {
  if (!/[%+"]/.test(value)) return value;
  const text = percentDecoded(percentDecoded(value)).replaceAll('+', ' ');
  return text.startsWith('"') && text.endsWith('"') ? text.slice(1, -1) : text;
}

/** Not `logo@2x.png`. */
function isEmail(value: string): boolean {
  if (value.length > MAX_EMAIL_LENGTH || !value.includes('@')) return false;
  const domain = EMAIL.exec(value.replaceAll(' ', '+'))?.[1];
  return domain !== undefined && fileExtensionOf(`https://host/${domain}`) === undefined;
}

/** Byte by byte, as fields are Latin-1 here. Unlike decodeURIComponent, it leaves a stray `%` alone. */
function percentDecoded(text: string): string {
  return text.includes('%') ? unescape(text) : text;
}

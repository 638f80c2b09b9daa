// The signs by which a response is known for a block. Pure.
import { isBodiless, type Exchange, type Reply } from '../http/exchange.js';
import { headerValue, isNamed, type HeaderList } from '../http/headers.js';
import { regexPattern, type Pattern } from './match/patterns.js';
import type { SignConfig, StatusInput } from './schema.js';

/** A response's head, and what signs need to know of its request. */
export interface SignInput {
  readonly method: string;
  readonly url: string;
  readonly status: number;
  readonly headers: HeaderList;
  /** An asset that left direct, or by another exit than its page's. */
  readonly isAssetApartFromPage: boolean;
}

export interface Sign {
  /** For the traffic log and --trace. */
  readonly name: string;
  readonly matchesHead: (input: SignInput) => boolean;
  readonly body?: Pattern | undefined;
}

/** What a hop, or the chain, takes for a block. */
export interface BlockSigns {
  readonly backoffStatuses: ReadonlySet<number>;
  readonly backoffOn: readonly Sign[];
}

const BLOCK_PAGE_PATH = /^\/(sorry\/|captcha\/?$)/i;
const HTML_TYPE = /^\s*(text\/html|application\/xhtml\+xml)/i;
const JSON_TYPE = /^[^;]*[/+]json\s*(;|$)/i;
const MAX_NAME_LENGTH = 120;
/** To these, 428 has its own meaning: send If-Match (RFC 6585 section 3). */
const CONDITIONAL_WRITES = ['PUT', 'PATCH', 'DELETE'];

/** A field that only shows that a vendor is present, such as cf-ray, is on good responses too. */
const KNOWN_SIGNS: readonly Sign[] = [
  {
    name: 'cf-mitigated: challenge',
    matchesHead: ({ headers }) => /challenge/i.test(headerValue(headers, 'cf-mitigated') ?? ''),
  },
  ...['x-vercel-mitigated', 'x-amzn-waf-action'].map((name) => ({
    name,
    matchesHead: ({ headers }: SignInput) => headerValue(headers, name) !== undefined,
  })),
  { name: 'status 999', matchesHead: ({ status }) => status === 999 },
  {
    name: 'status 428',
    matchesHead: ({ status, method }) => status === 428 && !CONDITIONAL_WRITES.includes(method),
  },
  {
    name: 'redirect to /sorry/ or /captcha',
    matchesHead: (input) =>
      isRedirect(input) && BLOCK_PAGE_PATH.test(locationOf(input)?.pathname ?? ''),
  },
  ...[401, 410].map((code) => ({
    name: `status ${code} for an asset`,
    matchesHead: ({ status, isAssetApartFromPage }: SignInput) =>
      isAssetApartFromPage && status === code,
  })),
  {
    name: 'HTML for an asset',
    matchesHead: (input) => input.isAssetApartFromPage && isHtmlPage(input),
  },
];

export function signInputOf(
  { method, url }: Exchange,
  { status, headers }: Pick<Reply, 'status' | 'headers'>,
  isAssetApartFromPage = false,
): SignInput {
  return { method, url, status, headers, isAssetApartFromPage };
}

export function compileSigns(configs: readonly (SignConfig | 'known')[]): Sign[] {
  return configs.flatMap((config) => (config === 'known' ? KNOWN_SIGNS : compileSign(config)));
}

export function expandStatuses(statuses: readonly StatusInput[]): Set<number> {
  return new Set(
    statuses.flatMap((status) => {
      if (!/xx$/i.test(String(status))) return Number(status);
      const first = Number(String(status)[0]) * 100;
      return Array.from({ length: 100 }, (_, offset) => first + offset);
    }),
  );
}

/** The name of the sign or the backoff status that the head shows, if any. */
export function signInHead(
  { backoffOn, backoffStatuses }: BlockSigns,
  input: SignInput,
): string | undefined {
  const sign = backoffOn.find(({ body, matchesHead }) => !body && matchesHead(input));
  return sign?.name ?? (backoffStatuses.has(input.status) ? statusSign(input.status) : undefined);
}

export function statusSign(status: number): string {
  return `status ${status}`;
}

/** The signs that now depend on the body alone. With none, the body need not be looked at. */
export function bodySignsFor({ backoffOn }: BlockSigns, input: SignInput): Sign[] {
  const signs = backoffOn.filter(({ body, matchesHead }) => body && matchesHead(input));
  if (signs.length === 0 || isBodiless(input.method, input.status)) return [];
  const type = headerValue(input.headers, 'content-type') ?? '';
  return HTML_TYPE.test(type) || JSON_TYPE.test(type) ? signs : [];
}

export function signInBody(signs: readonly Sign[], text: string): string | undefined {
  return signs.find(({ body }) => body?.test(text))?.name;
}

function compileSign({ status, headers = {}, location, body }: SignConfig): Sign {
  const tests: Sign['matchesHead'][] = [];
  const names: string[] = [];
  if (status !== undefined) {
    const statuses = expandStatuses([status].flat());
    tests.push((input) => statuses.has(input.status));
    names.push(`status ${[status].flat().join(' or ')}`);
  }
  for (const [name, regex] of Object.entries(headers)) {
    const [field, pattern] = [name.toLowerCase(), regexPattern(regex)];
    tests.push((input) =>
      input.headers.some((header) => isNamed(header, field) && pattern.test(header[1])),
    );
    names.push(`${field} ~ ${regex}`);
  }
  if (location) {
    const pattern = regexPattern(location);
    tests.push((input) => locationForms(input).some((form) => pattern.test(form)));
    names.push(`location ~ ${location}`);
  }
  if (body) names.push(`body ~ ${body}`);
  return {
    name: names.join(', ').slice(0, MAX_NAME_LENGTH),
    matchesHead: (input) => tests.every((test) => test(input)),
    body: body ? regexPattern(body) : undefined,
  };
}

function isRedirect({ status }: SignInput): boolean {
  return status >= 300 && status < 400;
}

function locationOf({ headers, url }: SignInput): URL | null {
  const location = headerValue(headers, 'location');
  return location === undefined ? null : URL.parse(location, url);
}

/** Sites write Location whole or relative, and a pattern should not have to know which. */
function locationForms(input: SignInput): string[] {
  const location = locationOf(input);
  return location ? [location.href, location.pathname + location.search] : [];
}

/** An empty answer, as tracking pixels give, is no page whatever its type says. */
function isHtmlPage({ status, headers }: SignInput): boolean {
  if (status >= 300 || status === 204 || headerValue(headers, 'content-length') === '0')
    return false;
  return HTML_TYPE.test(headerValue(headers, 'content-type') ?? '');
}

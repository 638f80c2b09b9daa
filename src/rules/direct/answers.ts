// REPEATED WHOLE: whether an anonymous answer will do, and whether a paid one proves public. Pure.
import { directivesOf, parseSeconds, type Directives } from '../../http/cache-control.js';
import { declaredLength, type Exchange, type Reply } from '../../http/exchange.js';
import { headerValue, listTokens } from '../../http/headers.js';
import { withheldFields } from './fields.js';
import { fileExtensionOf, isScriptPath } from './files.js';

type Head = Pick<Reply, 'status' | 'headers'>;

const LASTING_SECONDS = 3_600;
/** A pixel, or a script that only counts a visit, is shorter. */
const MIN_PROOF_BYTES = 1_000;

/** What in an anonymous answer shows that the visitor's own might differ, if anything does. */
export function whyRepeated(exchange: Exchange, head: Head): string | undefined {
  const { status, headers } = head;
  // That a request is a prefetch says nothing of its visitor.
  const withheld = withheldFields(exchange.headers).filter(
    (name) => !/^(sec-)?purpose$/.test(name),
  );
  // A link that is signed for the visitor's address may give ours any error, or a placeholder.
  if (status >= 300 && status !== 304 && (withheld.length > 0 || exchange.path.includes('?')))
    return `status ${status}`;

  const directives = directivesOf(headers);
  const isCode = isScriptOrStylesheet(exchange);
  const volatility = whyVolatile(head, directives, isCode);
  if (volatility) return volatility;
  if (withheld.length > 0 && directives.has('no-store')) return 'Cache-Control: no-store';

  const varies = listTokens(headerValue(headers, 'vary'));
  const field = varies.find(
    (name) => name === '*' || (name !== 'cookie' && withheld.includes(name)),
  );
  if (field && withheld.length > 0) return `Vary: ${field.slice(0, 64)}`;

  const isPrivate = directives.has('private');
  const variesByCookie = varies.includes('cookie');
  // Many servers mark every answer with one of the two. One that is kept for long is a plain file.
  const isLasting = maxAgeIn(directives) >= LASTING_SECONDS && !directives.has('no-cache');
  if (isLasting && !(isPrivate && variesByCookie) && (!isCode || directives.has('public')))
    return undefined;
  if (isPrivate && (withheld.length > 0 || setsCookie(head))) return 'Cache-Control: private';
  return variesByCookie && withheld.length > 0 ? 'Vary: Cookie' : undefined;
}

/** DOUBTFUL ASSETS: whether this answer to the whole request shows that its kind is public. */
export function provesPublic(exchange: Exchange, head: Head): boolean {
  if (head.status !== 200 && head.status !== 206) return false;
  const directives = directivesOf(head.headers);
  const length = declaredLength(exchange.method, head);
  const isContent = length === undefined ? maxAgeIn(directives) > 0 : length >= MIN_PROOF_BYTES;
  const isVisitors =
    directives.has('private') &&
    ['cookie', 'authorization'].some((name) => headerValue(exchange.headers, name) !== undefined);
  return isContent && !isVisitors && whyVolatile(head, directives, true) === undefined;
}

export function isPrivatePage({ headers }: Head): boolean {
  const directives = directivesOf(headers);
  return directives.has('private') || directives.has('no-store');
}

/** An answer that is made anew for each request may be made for the address that asked. */
function whyVolatile(head: Head, directives: Directives, isCode: boolean): string | undefined {
  if (!isCode && !setsCookie(head)) return undefined;
  if (directives.has('no-store')) return 'Cache-Control: no-store';
  // With an argument, it is about some fields only.
  if (directives.get('no-cache') !== '' || head.status === 304) return undefined;
  const validator = headerValue(head.headers, 'etag') ?? headerValue(head.headers, 'last-modified');
  return validator === undefined ? 'Cache-Control: no-cache, with no validator' : undefined;
}

function isScriptOrStylesheet({ resourceTypes: [type], url }: Exchange): boolean {
  if (type === 'script' || type === 'stylesheet') return true;
  return type !== 'image' && (isScriptPath(url) || fileExtensionOf(url) === 'css');
}

function setsCookie({ headers }: Head): boolean {
  return headerValue(headers, 'set-cookie') !== undefined;
}

function maxAgeIn(directives: Directives): number {
  return parseSeconds(directives.get('max-age') ?? '') ?? 0;
}

// Turns what a user asks `explain` about into the request that a client would send.
import type { Question } from '../../api/explain.js';
import { InputError } from '../../common/errors.js';
import type { Exchange } from '../../http/exchange.js';
import { forwardedRequestHeaders } from '../../http/forwarding.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import { siteOf } from '../../http/initiator.js';
import { ownRequest } from '../../http/own-request.js';
import { parseAbsoluteUrl, type Target } from '../../http/target.js';
import {
  asResourceType,
  inferResourceTypes,
  RESOURCE_TYPES,
  type ResourceType,
} from '../../rules/resource-types.js';
import { hadCookies } from '../visit/cookies.js';
import type { Visitor } from '../visit/visitor.js';
import { browserFields } from './browser.js';

/**
 * The request as it would reach the proxy. With a type it is Chromium's, from the context that made
 * `visitor`'s visits, or with no visitor from a new one. The question's own `headers` prevail.
 */
export function requestFor(question: Question, visitor?: Visitor): Exchange {
  const { target, url, method, session } = exchangeFor(question);
  const given = Object.entries(question.headers ?? {});
  const page = question.referer ? new URL(readPage(question.referer)) : undefined;
  const type = question.resourceType ? readResourceType(question.resourceType) : 'other';
  const cookies = visitor?.visitTo(siteOf(target.name))?.cookies ?? '';
  const usual =
    type === 'other'
      ? page && { referer: page.href }
      : browserFields({
          url: new URL(url),
          type,
          method,
          page: page ?? URL.parse(headerValue(given, 'referer') ?? '') ?? undefined,
          hasCookies: hadCookies(cookies, target.origin),
        });
  const added = Object.entries({ host: target.authority, ...usual }).filter(
    ([name]) => headerValue(given, name) === undefined,
  );
  const headers = Object.fromEntries([...added, ...given]);
  const exchange = exchangeFor({ url: question.url, method, session, headers });
  if (type !== 'other') visitor?.noteUsed(exchange.connection);
  return exchange;
}

/** The request with exactly the question's type and fields. */
export function exchangeFor(question: Question): Exchange {
  const { target, path } = readUrl(question.url);
  const sent: HeaderList = Object.entries(question.headers ?? {});
  const type = question.resourceType ? readResourceType(question.resourceType) : undefined;
  const isUpgrade =
    type === 'websocket' ||
    /^\s*ws/i.test(question.url) ||
    headerValue(sent, 'upgrade') !== undefined;
  const isPlainHttp = target.scheme === 'http';
  return {
    ...ownRequest(target, path),
    kind: isUpgrade ? 'upgrade' : 'request',
    method: question.method?.trim().toUpperCase() || 'GET',
    session: question.session || headerValue(sent, 'shunpike-session') || undefined,
    headers: forwardedRequestHeaders(sent, isUpgrade),
    resourceTypes: type ? [type] : inferResourceTypes(sent, { isUpgrade, isPlainHttp }),
  };
}

/** What is left to see of a request inside a tunnel that is relayed unread. */
export function asTunnel(exchange: Exchange): Exchange {
  const url = `${exchange.target.origin}/`;
  return {
    ...exchange,
    kind: 'tunnel',
    method: 'CONNECT',
    path: '/',
    url,
    headers: [],
    resourceTypes: [],
  };
}

/** Reads a URL that a user typed, and normalises it as a browser would send it. */
export function readUrl(text: string, field = 'url'): { target: Target; path: string } {
  const url = URL.parse(text.trim().replace(/^ws/i, 'http'));
  const parsed =
    url && parseAbsoluteUrl(`${url.protocol}//${url.host}${url.pathname}${url.search}`);
  if (!parsed) throw new InputError(`${field}: must be a whole URL, such as https://example.com/`);
  return parsed;
}

function readPage(text: string): string {
  const { target, path } = readUrl(text, 'referer');
  return target.origin + path;
}

function readResourceType(text: string): ResourceType {
  const type = asResourceType(text);
  if (!type) throw new InputError(`resourceType: must be one of ${RESOURCE_TYPES.join(', ')}`);
  return type;
}

// Turns what a user asks `explain` about into the request that a client would send.
import type { Question } from '../../api/explain.js';
import { InputError } from '../../common/errors.js';
import type { Exchange } from '../../http/exchange.js';
import { forwardedRequestHeaders } from '../../http/forwarding.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import { ownRequest } from '../../http/own-request.js';
import { parseAbsoluteUrl, type Target } from '../../http/target.js';
import {
  asResourceType,
  inferResourceTypes,
  RESOURCE_TYPES,
  type ResourceType,
} from '../../rules/resource-types.js';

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
export function readUrl(text: string): { target: Target; path: string } {
  const url = URL.parse(text.trim().replace(/^ws/i, 'http'));
  const parsed =
    url && parseAbsoluteUrl(`${url.protocol}//${url.host}${url.pathname}${url.search}`);
  if (!parsed) throw new InputError('url: must be a whole URL, such as https://example.com/');
  return parsed;
}

function readResourceType(text: string): ResourceType {
  const type = asResourceType(text);
  if (!type) throw new InputError(`resourceType: must be one of ${RESOURCE_TYPES.join(', ')}`);
  return type;
}

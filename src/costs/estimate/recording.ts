// Reads a HAR's entries as the requests that a proxy would have seen, with their answers and sizes.
import { Readable } from 'node:stream';
import { InputError, locate } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { isRecord } from '../../common/text.js';
import { isBodiless, NO_BODY, type Exchange } from '../../http/exchange.js';
import { forwardedRequestHeaders } from '../../http/forwarding.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import { ownRequest } from '../../http/own-request.js';
import { RequestBody, RetryBufferBudget } from '../../http/request-body.js';
import { parseAbsoluteUrl } from '../../http/target.js';
import { asResourceType, inferResourceTypes } from '../../rules/resource-types.js';
import { parseEntries } from '../../tape/har/parse.js';
import { bytesOf } from '../../tape/har/read-text.js';
import { fromHarHeaders } from '../../tape/har/text.js';
import { urlOfEntry } from '../../tape/urls.js';
import { isFromBrowser, sizesOf, type Json, type Sizes } from './sizes.js';

export interface RecordedAnswer {
  readonly status: number;
  readonly headers: HeaderList;
  /** As much of the decoded body as a sign searches, if the HAR has it. */
  readonly bodyStart: Buffer;
}

export interface Recorded {
  readonly exchange: Exchange;
  /** None if the request failed, or the page was closed first. */
  readonly answer: RecordedAnswer | undefined;
  readonly sizes: Sizes;
  /** Whether requests shared one connection, as in HTTP/2. */
  readonly isMultiplexed: boolean;
  /** The HAR says that the browser opened no connection for it. */
  readonly wasOnOpenConnection: boolean;
  /** The browser answered or stopped it by itself, so no proxy would have seen it. */
  readonly isLocal: boolean;
  /** NaN if the HAR does not say. */
  readonly startedAt: number;
  readonly ms: number;
}

/** Leaves out what is no HTTP, such as data: URLs. */
export async function* readRecording(file: AsyncIterable<Buffer>): AsyncGenerator<Recorded> {
  let index = 0;
  for await (const json of parseEntries(file)) {
    const recorded = locate(`log.entries[${index++}]`, () => readEntry(json));
    if (recorded) yield recorded;
  }
}

function readEntry(entry: unknown): Recorded | undefined {
  if (!isRecord(entry) || !isRecord(entry.request)) throw new InputError('it has no request');
  const { request, startedDateTime, time, timings } = entry;
  const { url, method } = request;
  if (typeof url !== 'string') throw new InputError('request.url must be a string');
  if (typeof method !== 'string' || !/^[\w-]+$/.test(method))
    throw new InputError('request.method must be a method, such as GET');
  const located = parseAbsoluteUrl(urlOfEntry(url.replace(/^ws/i, 'http')) ?? '');
  if (!located) return undefined;

  const { target, path } = located;
  const sent = fromHarHeaders(request.headers);
  const isUpgrade = /^ws/i.test(url) || headerValue(sent, 'upgrade') !== undefined;
  const headers = forwardedRequestHeaders(sent, isUpgrade);
  if (headerValue(headers, 'host') === undefined) headers.unshift(['Host', target.authority]);
  const response = isRecord(entry.response) ? entry.response : {};
  const answer = answerOf(method, response);
  const sizes = sizesOf({ entry, request, response }, method, sent, answer);
  const version = [response.httpVersion, request.httpVersion].find(Boolean);
  return {
    exchange: {
      ...ownRequest(target, path),
      kind: isUpgrade ? 'upgrade' : 'request',
      method: method.toUpperCase(),
      headers,
      body: sizes.uploadBytes > 0 ? bodyOf(request) : undefined,
      resourceTypes: resourceTypesOf(entry, sent, isUpgrade, target.scheme === 'http'),
    },
    answer,
    sizes,
    isMultiplexed: typeof version === 'string' && /^(h|http\/)[23]/i.test(version) && !isUpgrade,
    wasOnOpenConnection: isRecord(timings) && Number(timings.connect) <= 0,
    isLocal: isFromBrowser({ entry, request, response }, sent, answer),
    startedAt: typeof startedDateTime === 'string' ? Date.parse(startedDateTime) : NaN,
    ms: Math.max(Number(time) || 0, 0),
  };
}

function answerOf(method: string, response: Json): RecordedAnswer | undefined {
  const status = Number(response.status ?? 0);
  if (!Number.isInteger(status)) throw new InputError('response.status must be a whole number');
  if (status <= 0) return undefined;
  const content = isRecord(response.content) ? response.content : {};
  const body = isBodiless(method, status) ? undefined : bytesOf(content, 'response.content');
  return {
    status,
    headers: fromHarHeaders(response.headers),
    bodyStart: body?.subarray(0, LIMITS.searchedBodyBytes) ?? NO_BODY,
  };
}

/** The daemon goes by a request's fields. The HAR's own word counts only where they are missing. */
function resourceTypesOf(
  { _resourceType: stated }: Json,
  sent: HeaderList,
  isUpgrade: boolean,
  isPlainHttp: boolean,
): readonly string[] {
  const hasFields = headerValue(sent, isPlainHttp ? 'accept' : 'sec-fetch-dest') !== undefined;
  const type = !hasFields && typeof stated === 'string' && asResourceType(stated);
  return type ? [type] : inferResourceTypes(sent, { isUpgrade, isPlainHttp });
}

/** Only a cache reads it, for its key. */
function bodyOf({ postData }: Json): RequestBody {
  const source = Readable.from([Buffer.from(JSON.stringify(postData ?? ''))]).pause();
  return new RequestBody(
    Object.assign(source, { aborted: false, rawTrailers: [] }),
    new RetryBufferBudget(),
  );
}

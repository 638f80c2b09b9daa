// Reads the entries of any HAR, whoever wrote it.
import { InputError, locate } from '../../common/errors.js';
import { isRecord } from '../../common/text.js';
import { headerValue } from '../../http/headers.js';
import { urlOfEntry } from '../urls.js';
import { parseEntries } from './parse.js';
import { bodyDigestsOf } from './read-request-body.js';
import { readResponse, type RecordedResponse, type Unplayable } from './read-response.js';
import { fromHarHeaders } from './text.js';

export interface HarEntry {
  readonly method: string;
  readonly url: string;
  /** The request bodies that it answers. */
  readonly digests: readonly string[];
  /** A part of a resource, or the refusal of one, answers only a request for that same part. */
  readonly range: string | undefined;
  /** NaN if the HAR does not say. */
  readonly startedAt: number;
  readonly response: RecordedResponse | Unplayable;
}

const RANGE_STATUSES = new Set([206, 416]);

/** Leaves out entries that no request to a proxy could match, such as data: URLs. */
export async function* readEntries(file: AsyncIterable<Buffer>): AsyncGenerator<HarEntry> {
  let index = 0;
  for await (const json of parseEntries(file)) {
    const entry = locate(`log.entries[${index++}]`, () => readEntry(json));
    if (entry) yield entry;
  }
}

function readEntry(json: unknown): HarEntry | undefined {
  if (!isRecord(json) || !isRecord(json.request)) throw new InputError('it has no request');
  const { request, startedDateTime } = json;
  if (typeof request.url !== 'string') throw new InputError('request.url must be a string');
  if (typeof request.method !== 'string') throw new InputError('request.method must be a string');
  const url = urlOfEntry(request.url);
  if (!url) return undefined;

  const method = request.method.toUpperCase();
  const headers = fromHarHeaders(request.headers);
  const response = readResponse(method, json.response);
  const isOfRange = typeof response !== 'string' && RANGE_STATUSES.has(response.head.status);
  return {
    method,
    url,
    digests: bodyDigestsOf(request, headers),
    range: isOfRange ? headerValue(headers, 'range') : undefined,
    startedAt: typeof startedDateTime === 'string' ? Date.parse(startedDateTime) : NaN,
    response,
  };
}

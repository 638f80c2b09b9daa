import { StringDecoder } from 'node:string_decoder';
import type { Exchange, Reply } from '../../http/exchange.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import type { SentBody } from '../request-copy.js';
import { urlOfExchange } from '../urls.js';
import { isPlainText, toHarHeaders, toHarText } from './text.js';

export interface Content {
  readonly length: number;
  read(): AsyncIterable<Buffer>;
}

/** One request and its whole response. */
export interface RecordedExchange {
  readonly exchange: Exchange;
  readonly sent: SentBody | undefined;
  readonly reply: Reply;
  readonly content: Content;
  /** The content could not be decoded, so Content-Encoding still describes it. */
  readonly isEncoded: boolean;
  readonly wireBytes: number;
  readonly startedAt: number;
  readonly waitMs: number;
  readonly receiveMs: number;
}

/** The JSON of one HAR entry, in pieces and with no line break. The body is never whole in memory. */
export async function* entryJson(recorded: RecordedExchange): AsyncGenerator<string> {
  const { content, waitMs, receiveMs } = recorded;
  const mimeType = textOf(recorded.reply.headers, 'content-type') ?? 'x-unknown';
  const isText = await isPlainText(content.read(), mimeType);
  const entry = unclosed({
    startedDateTime: new Date(recorded.startedAt).toISOString(),
    time: waitMs + receiveMs,
    timings: { send: 0, wait: waitMs, receive: receiveMs },
    cache: {},
    request: await requestOf(recorded),
  });
  const about = unclosed({
    size: content.length,
    mimeType,
    encoding: isText ? undefined : 'base64',
    _encoded: recorded.isEncoded || undefined,
  });
  yield `${entry},"response":${unclosed(responseOf(recorded))},"content":${about},"text":"`;

  const decoder = new StringDecoder(isText ? 'utf8' : 'base64');
  for await (const chunk of content.read()) {
    const text = decoder.write(chunk);
    yield isText ? JSON.stringify(text).slice(1, -1) : text;
  }
  yield `${decoder.end()}"}}}`;
}

function unclosed(members: object): string {
  return JSON.stringify(members).slice(0, -1);
}

function textOf(headers: HeaderList, name: string): string | undefined {
  const value = headerValue(headers, name);
  return value === undefined ? undefined : toHarText(value).value;
}

function versionOf({ isHttp2 }: Exchange): string {
  return isHttp2 ? 'HTTP/2.0' : 'HTTP/1.1';
}

async function requestOf({ exchange, sent }: RecordedExchange): Promise<object> {
  const url = urlOfExchange(exchange);
  const query = new URLSearchParams(/\?.*/s.exec(url)?.[0]);
  return {
    method: exchange.method,
    url,
    httpVersion: versionOf(exchange),
    cookies: [],
    headers: toHarHeaders(exchange.headers),
    queryString: [...query].map(([name, value]) => ({ name, value })),
    postData: sent && (await postDataOf(sent)),
    headersSize: -1,
    bodySize: sent?.size ?? 0,
  };
}

async function postDataOf({ contentType: mimeType, bytes, digest }: SentBody): Promise<object> {
  if (!digest) return { mimeType, text: '', _unfinished: true };
  if (!bytes) return { mimeType, text: '', _digest: digest };
  if (await isPlainText([bytes], mimeType)) return { mimeType, text: bytes.toString() };
  // HAR 1.2 has `encoding` for responses only, but Playwright reads it here too.
  return { mimeType, text: bytes.toString('base64'), encoding: 'base64' };
}

function responseOf({ exchange, reply, wireBytes }: RecordedExchange): object {
  const { value: statusText, _latin1 } = toHarText(reply.reason ?? '');
  return {
    status: reply.status,
    statusText,
    _latin1,
    httpVersion: versionOf(exchange),
    cookies: [],
    headers: toHarHeaders(reply.headers),
    redirectURL: textOf(reply.headers, 'location') ?? '',
    headersSize: -1,
    bodySize: wireBytes,
  };
}

import type { Http2ServerResponse, ServerHttp2Stream } from 'node:http2';
import { discard, type Reply } from '../http/exchange.js';
import { withoutHeaders, type HeaderList } from '../http/headers.js';
import { toHttp2Fields } from '../http/http2-headers.js';
import { pipeBody } from './pipe-body.js';

/** Some sites block with 999, which Node will not send in HTTP/2. */
const MAX_STATUS = 599;

/** Throws, with nothing sent, if the head cannot be written in HTTP/2. */
export function writeHttp2Reply(response: Http2ServerResponse, reply: Reply): void {
  const { stream } = response;
  const { body } = reply;
  const isWhole = Buffer.isBuffer(body);
  const fields = toHttp2Fields(withoutFalseLength(reply.status, reply.headers), {
    ':status': String(Math.min(reply.status, MAX_STATUS)),
  });
  const waitForTrailers = !isWhole || Boolean(reply.trailers?.().length);
  const options = { waitForTrailers, sendDate: false };
  stream.respond(fields, options);
  // Node ends the stream itself where the method or the status allows no body.
  if (stream.writableEnded) return discard(reply);

  const end = (last?: Buffer): void => {
    const trailers = reply.trailers?.();
    if (trailers?.length) response.addTrailers(toHttp2Fields(trailers));
    stream.end(last);
  };
  if (isWhole) end(body);
  // `close` would end the body cleanly before it reset the stream.
  else pipeBody(body, stream, { end, abort: () => stream.destroy(new Error('cut short')) });
}

export function writeHttp2Interim(
  stream: ServerHttp2Stream,
  status: number,
  headers: HeaderList,
): void {
  if (stream.destroyed || stream.closed || stream.headersSent) return;
  stream.additionalHeaders(
    toHttp2Fields(withoutFalseLength(status, headers), { ':status': String(status) }),
  );
}

/** HTTP/1 clients overlook a length on these, and HTTP/2 clients reset the stream. */
function withoutFalseLength(status: number, headers: HeaderList): HeaderList {
  const hasNoContent = status < 200 || status === 204 || status === 205;
  return hasNoContent ? withoutHeaders(headers, 'content-length') : headers;
}

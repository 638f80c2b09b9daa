import { STATUS_CODES, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { isBodiless, NO_BODY, type Reply } from '../http/exchange.js';
import {
  headerValue,
  isNamed,
  serializeHead,
  withoutHeaders,
  type HeaderList,
} from '../http/headers.js';
import { pipeBody } from './pipe-body.js';

const CLOSING_GRACE_MS = 2_000;

/** Throws, with nothing sent, if the head cannot be written in HTTP/1. */
export function writeHttp1Reply(response: ServerResponse, reply: Reply): void {
  const { status, reason, body } = reply;
  // Node would add Date, Connection and Keep-Alive. Only HTTP/1.0 and a close need a word.
  response.sendDate = false;
  if (response.shouldKeepAlive && response.req.httpVersionMinor > 0) {
    response.removeHeader('connection');
  }
  const headers = withinNodesRules(reply, response);
  response.writeHead(status, reason ?? STATUS_CODES[status] ?? '', headers as [string, string][]);

  const end = (last?: Buffer): void => {
    const trailers = reply.trailers?.();
    if (trailers?.length) response.addTrailers(trailers as [string, string][]);
    response.end(last);
  };
  if (Buffer.isBuffer(body)) return end(body);
  // An event stream's head must not wait for its first event. flushHeaders would send it as UTF-8.
  if (body.readableLength === 0) response.write(NO_BODY);
  pipeBody(body, response, { end, abort: () => abort(response) });
}

export function writeHttp1Interim(
  response: ServerResponse,
  status: number,
  headers: HeaderList,
): void {
  // HTTP/1.0 knows no 1xx, and a pipelined response does not have the socket yet.
  if (response.req.httpVersionMinor === 0 || response.headersSent) return;
  response.socket?.write(serializeHead(statusLine(status), headers), 'latin1');
}

/** Answers on a socket that no HTTP server is reading any more, and closes it. */
export function replyAndClose(socket: Socket, { status, headers, body }: Reply): void {
  const head = serializeHead(statusLine(status), [...headers, ['Connection', 'close']]);
  socket.write(head, 'latin1');
  // Unread input would turn the close into a reset, and the client might lose the answer.
  socket.resume().end(Buffer.isBuffer(body) ? body : NO_BODY);
  const timer = setTimeout(() => socket.destroy(), CLOSING_GRACE_MS).unref();
  socket.once('close', () => clearTimeout(timer));
}

export function statusLine(status: number, reason = STATUS_CODES[status] ?? ''): string {
  return `HTTP/1.1 ${status} ${reason}`;
}

function withinNodesRules({ status, headers }: Reply, { req }: ServerResponse): HeaderList {
  let allowed = headers;
  if (headerValue(headers, 'trailer') !== undefined) {
    const isChunked =
      req.httpVersionMinor > 0 &&
      headerValue(headers, 'content-length') === undefined &&
      !isBodiless(req.method ?? '', status);
    if (!isChunked) allowed = withoutHeaders(headers, 'trailer');
  }
  // Node re-encodes a Content-Disposition that follows Content-Length, and then refuses it.
  if (/[\x80-\xff]/.test(headerValue(headers, 'content-disposition') ?? '')) {
    const lengths = allowed.filter((header) => isNamed(header, 'content-length'));
    allowed = [...withoutHeaders(allowed, 'content-length'), ...lengths];
  }
  return allowed;
}

/** A body with neither length nor chunks ends at a close, so only a reset tells that it was cut. */
function abort(response: ServerResponse): void {
  const { socket } = response;
  // Node never closes a socket that is reset while it is ending.
  if (socket?.writable && !response.chunkedEncoding && !(socket instanceof TLSSocket)) {
    if (response.req.httpVersionMinor === 0) return void socket.resetAndDestroy();
  }
  response.destroy();
}

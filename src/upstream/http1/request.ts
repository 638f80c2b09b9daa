// Serialises a request as HTTP/1.1.
import type { Socket } from 'node:net';
import { basicCredentials, type EndProxy } from '../../common/end-proxy.js';
import type { Exchange } from '../../http/exchange.js';
import {
  headerValue,
  serializeHead,
  withoutHeaders,
  type Header,
  type HeaderList,
} from '../../http/headers.js';
import { inHttp1Case } from '../../http/http2-headers.js';

export function isChunked({ body, headers }: Exchange): boolean {
  return body !== undefined && headerValue(headers, 'content-length') === undefined;
}

export function requestHead(exchange: Exchange, forwardingProxy: EndProxy | undefined): string {
  const headers = exchange.isHttp2 ? fromHttp2(exchange) : exchange.headers;
  if (!forwardingProxy) {
    return serializeHead(`${exchange.method} ${exchange.path} HTTP/1.1`, headers);
  }
  const withLogin = [...headers, ...loginFields(forwardingProxy)];
  return serializeHead(`${exchange.method} ${exchange.url} HTTP/1.1`, withLogin);
}

export function loginFields(proxy: EndProxy): Header[] {
  const credentials = basicCredentials(proxy);
  return credentials ? [['Proxy-Authorization', credentials]] : [];
}

/** What a browser would have sent, had it spoken HTTP/1.1 itself. */
function fromHttp2(exchange: Exchange): HeaderList {
  const headers = withoutHeaders(exchange.headers, 'priority').map(([name, value]): Header => [
    inHttp1Case(name),
    value,
  ]);
  headers.splice(1, 0, ['Connection', 'keep-alive']);
  if (isChunked(exchange)) headers.push(['Transfer-Encoding', 'chunked']);
  return headers;
}

export function writeChunk(socket: Socket, chunk: Buffer): boolean {
  // An empty chunk would end the body.
  if (chunk.length === 0) return true;
  socket.cork();
  socket.write(`${chunk.length.toString(16)}\r\n`);
  socket.write(chunk);
  const hasRoom = socket.write('\r\n');
  socket.uncork();
  return hasRoom;
}

export function writeLastChunk(socket: Socket, trailers: HeaderList): void {
  socket.write(serializeHead('0', trailers), 'latin1');
}

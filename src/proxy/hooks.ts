// http-mitm-proxy is the core: CONNECTs and requests are dispatched by it, and our handlers are
// its hooks. What the hooks never call back into is replaced:
//  - listen(), which wants a CA folder of its own layout and re-frames WebSockets;
//  - the HTTPS path, which opens a listener and makes an RSA key for each host, with no HTTP/2;
//  - the forwarder, which cannot retry and rewrites headers.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import { Proxy, type IContext } from 'http-mitm-proxy';
import { ignore } from '../common/errors.js';
import type { Exchange } from '../http/exchange.js';

export type ClientRequest = IncomingMessage | Http2ServerRequest;
export type ClientResponse = ServerResponse | Http2ServerResponse;

export interface Hooks {
  onConnect(request: IncomingMessage, socket: Socket, head: Buffer): void;
  onRequest(exchange: Exchange, response: ClientResponse): void;
}

/** The exchange, with its resource type, rides in the hooks' per-request context. */
type Context = IContext & { exchange: Exchange };

export class HookedProxy extends Proxy {
  constructor(hooks: Hooks) {
    super();
    this.options = {};
    this.onConnect((request, socket, head: Buffer) =>
      hooks.onConnect(request, socket as Socket, head),
    );
    this.onRequest((context) => {
      hooks.onRequest((context as Context).exchange, context.proxyToClientResponse);
    });
  }

  enterConnect(request: IncomingMessage, socket: Socket, head: Buffer): void {
    this._onHttpServerConnect(request, socket, head);
  }

  /** The library's own entry makes a context of twenty closures, at a twentieth of a request's time. */
  enterRequest(exchange: Exchange, request: ClientRequest, response: ClientResponse): void {
    request.on('error', ignore).pause();
    response.on('error', ignore);
    const context = { exchange, proxyToClientResponse: response, onRequestHandlers: [] };
    this._onRequest(context as unknown as Context, ignore);
  }

  // These two write to the console. A client's broken socket is handled where it closes.
  override _onError(): void {}
  override _onSocketError(): void {}
}

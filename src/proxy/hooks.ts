// http-mitm-proxy is the core: CONNECTs and requests enter through it, each request gets its
// context, and our handlers are its hooks. What the hooks never call back into is replaced:
//  - listen(), which wants a CA folder of its own layout and re-frames WebSockets;
//  - the HTTPS path, which opens a listener and makes an RSA key for each host, with no HTTP/2;
//  - the forwarder, which cannot retry and rewrites headers.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import { Proxy, type IContext } from 'http-mitm-proxy';
import type { Exchange } from '../http/exchange.js';

export type ClientRequest = IncomingMessage | Http2ServerRequest;
export type ClientResponse = ServerResponse | Http2ServerResponse;

export interface Hooks {
  onConnect(request: IncomingMessage, socket: Socket, head: Buffer): void;
  onRequest(exchange: Exchange, response: ClientResponse): void;
}

/** The exchange, with its resource type, rides in the library's per-request context. */
type Context = IContext & { exchange: Exchange };

export class HookedProxy extends Proxy {
  /** The library makes the context and calls `_onRequest` before `enterRequest` returns. */
  private entering: Exchange | undefined;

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

  enterRequest(exchange: Exchange, request: ClientRequest, response: ClientResponse): void {
    // The library answers 400 by itself if it finds no Host, and HTTP/2 has none.
    request.headers.host = exchange.target.authority;
    this.entering = exchange;
    const isTls = exchange.target.scheme === 'https';
    this._onHttpServerRequest(isTls, request as IncomingMessage, response as ServerResponse);
    this.entering = undefined;
  }

  override _onRequest(context: IContext, done: (error?: Error | null) => void): void {
    (context as Partial<Context>).exchange = this.entering;
    super._onRequest(context, done);
  }

  // These two write to the console. A client's broken socket is handled where it closes.
  override _onError(): void {}
  override _onSocketError(): void {}
}

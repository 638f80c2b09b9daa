import { createServer, ServerResponse, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf, ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { serializeHead, toPairs, withoutHeaders } from '../http/headers.js';
import { ProxyError } from '../http/proxy-error.js';
import { replyAndClose, writeHttp1Interim } from './http1-reply.js';
import { announcesBody, headTooLarge, type IncomingRequest, type Tunnel } from './read-request.js';

export interface Http1Events {
  /** Whether to read from a new connection. */
  accept(socket: Socket): boolean;
  onRequest(incoming: IncomingRequest, response: ServerResponse): void;
  onConnect(request: IncomingMessage, socket: Socket, head: Buffer): void;
  /** A client took the port for an https:// or a SOCKS proxy's. */
  onWrongProtocol(protocol: string): void;
}

/** Node 26 reads an upgrade's body itself, so the offer must be declined first. Node 20 cannot ask. */
const UPGRADE_CHOICE = {
  shouldUpgradeCallback: (request: IncomingMessage) => !isDeclined(request),
};

/** By a connection's first byte. */
const OTHER_PROTOCOLS: Record<number, string> = { 0x04: 'SOCKS', 0x05: 'SOCKS', 0x16: 'TLS' };

/** Reads HTTP/1 from clients, both on the proxy's own port and inside tunnels. */
export class Http1Server {
  private readonly tunnels = new WeakMap<Socket, Tunnel>();
  private readonly refused = new WeakSet<Socket>();
  /** It also listens for the proxy. */
  readonly server: Server = createServer({
    maxHeaderSize: LIMITS.headerBytes,
    headersTimeout: LIMITS.clientHandshakeMs,
    connectionsCheckingInterval: 2_000,
    keepAliveTimeout: LIMITS.clientIdleMs,
    // An upload takes as long as it takes.
    requestTimeout: 0,
    requireHostHeader: false,
    keepAlive: true,
    keepAliveInitialDelay: 60_000,
    ...UPGRADE_CHOICE,
  });

  /** Node's own reader of a connection. We call it only for those that are let in. */
  private readonly read = this.server.listeners('connection')[0] as (socket: Socket) => void;

  constructor(private readonly events: Http1Events) {
    // Node would drop the excess in silence. Too many are refused when the request is read.
    this.server.maxHeadersCount = 0;
    this.server
      .removeAllListeners('connection')
      .on('connection', (socket) => events.accept(socket) && this.read.call(this.server, socket))
      .on('request', (request, response) => this.receive(request, response, false))
      .on('checkExpectation', (request, response) => this.receive(request, response, false))
      .on('upgrade', (request, socket, head) => this.upgrade(request, socket as Socket, head))
      .on('connect', (request, socket, head) => this.connect(request, socket as Socket, head))
      .on('clientError', (error, socket) => this.refuse(error, socket as Socket));
  }

  serve(socket: Socket, tunnel: Tunnel): void {
    this.tunnels.set(socket, tunnel);
    this.readAfresh(socket);
  }

  private readAfresh(socket: Socket): void {
    this.read.call(this.server, socket);
    socket.resume();
  }

  private receive(request: IncomingMessage, response: ServerResponse, isUpgrade: boolean): void {
    const incoming: IncomingRequest = {
      request,
      tunnel: this.tunnels.get(request.socket),
      isUpgrade,
      sendInterim: (status, headers) => writeHttp1Interim(response, status, headers),
    };
    this.events.onRequest(incoming, response);
  }

  private connect(request: IncomingMessage, socket: Socket, head: Buffer): void {
    if (!this.tunnels.has(socket)) return this.events.onConnect(request, socket, head);
    const nested = new ProxyError('bad-request', 'CONNECT inside a tunnel needs a tunnel rule');
    replyAndClose(socket.on('error', ignore), nested.toReply());
  }

  private upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on('error', ignore).unshift(head);
    if (isDeclined(request)) {
      // The request is read again without its offer.
      const headers = toPairs(request.rawHeaders);
      const line = `${request.method} ${request.url} HTTP/${request.httpVersion}`;
      socket.unshift(serializeHead(line, withoutHeaders(headers, 'upgrade')), 'latin1');
      return void setImmediate(() => this.readAfresh(socket));
    }

    // If the origin declines, its answer is an ordinary response, and this connection's last.
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket);
    } catch {
      // It was pipelined behind a response that is still being written.
      return void socket.destroy();
    }
    response.once('finish', () => socket.destroySoon());
    socket.on('drain', () => response.emit('drain'));
    socket.once('end', () => {
      if (response.socket) socket.destroy();
    });
    this.receive(request, response, true);
  }

  private refuse(error: Error & { rawPacket?: Buffer }, socket: Socket): void {
    // The parser complains again of each further piece.
    if (this.refused.has(socket)) return;
    const protocol = socket.bytesWritten === 0 && OTHER_PROTOCOLS[error.rawPacket?.[0] ?? 0];
    if (protocol) this.events.onWrongProtocol(protocol);
    const failure = failureFor(error);
    const isAnswering = (socket as { _httpMessage?: ServerResponse })._httpMessage?.headersSent;
    if (!failure || !socket.writable || isAnswering) return void socket.destroy();
    this.refused.add(socket);
    replyAndClose(socket, failure.toReply());
  }
}

/** After a switch to HTTP/2, later requests would pass the rules unseen. Any server may decline. */
function isDeclined({ headers, rawHeaders }: IncomingMessage): boolean {
  return /h2c/i.test(headers.upgrade ?? '') || announcesBody(toPairs(rawHeaders));
}

/** None if the connection itself has failed. */
function failureFor(error: Error & { reason?: string }): ProxyError | undefined {
  const code = codeOf(error) ?? '';
  if (code === 'HPE_HEADER_OVERFLOW') return headTooLarge();
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    const seconds = LIMITS.clientHandshakeMs / 1000;
    return new ProxyError('head-too-slow', `no whole request came within ${seconds} s`);
  }
  if (!code.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') return undefined;
  return new ProxyError('bad-request', `the request is not valid HTTP (${error.reason})`);
}

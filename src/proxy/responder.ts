import type { ServerResponse } from 'node:http';
import { Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import { messageOf } from '../common/errors.js';
import { endOfLoopIteration } from '../common/event-loop.js';
import { LIMITS } from '../common/limits.js';
import { SESSION_HOST } from '../common/own-hosts.js';
import { discard, type Exchange, type Reply } from '../http/exchange.js';
import { serializeHead } from '../http/headers.js';
import { ProxyError } from '../http/proxy-error.js';
import type { Bouncer } from './bouncer.js';
import type { ClientResponse } from './hooks.js';
import { statusLine, writeHttp1Reply } from './http1-reply.js';
import { writeHttp2Reply } from './http2-reply.js';
import type { Relays } from './relays.js';

/** A browser does not finish navigating to a 204. */
const SESSION_KNOWN: Reply = {
  status: 200,
  headers: [
    ['Content-Type', 'text/plain'],
    ['Cache-Control', 'no-store'],
  ],
  body: Buffer.from('Shunpike knows this session.\n'),
};

/** Routes each exchange, writes its reply, and cancels it if the client leaves. */
export class Responder {
  /** While true, each HTTP/1 reply is its connection's last. */
  isDraining = false;
  private open = 0;
  private eventStreams = 0;

  constructor(
    private readonly route: (exchange: Exchange) => Promise<Reply>,
    private readonly relays: Relays,
    private readonly bouncer: Bouncer,
  ) {}

  /** Requests that a shutdown should wait for. An event stream would never finish. */
  get unfinished(): number {
    return this.open - this.eventStreams;
  }

  async respond(exchange: Exchange, response: ClientResponse): Promise<void> {
    const isEventStream = exchange.resourceTypes[0] === 'eventsource';
    let reply: Reply | undefined = undefined;
    this.open++;
    if (isEventStream) this.eventStreams++;
    const finish = (wasWhole: boolean): void => {
      this.open--;
      if (isEventStream) this.eventStreams--;
      exchange.body?.release();
      if (wasWhole) return;
      exchange.cancellation.cancel();
      if (reply) discard(reply);
    };
    const stopWatching = watch(response, finish);

    // Batches the writes of one event loop iteration: first the requests, then the replies.
    await endOfLoopIteration();
    reply = await this.answer(exchange);
    await endOfLoopIteration();
    if (exchange.cancellation.cancelled) return discard(reply);
    exchange.body?.release();
    if (reply.socket) {
      stopWatching();
      finish(true);
      this.switchProtocols(response as ServerResponse, reply, reply.socket);
    } else if (reply.bounce) {
      const answer = this.write.bind(this, response, reply);
      await this.bouncer.bounce(exchange, response, reply.bounce, answer);
    } else {
      this.write(response, reply);
    }
  }

  write(response: ClientResponse, reply: Reply): void {
    try {
      this.writeInItsVersion(response, reply);
    } catch (error) {
      discard(reply);
      const failure = new ProxyError(
        'bad-response',
        `cannot pass on the response: ${messageOf(error)}`,
      );
      try {
        this.writeInItsVersion(response, failure.toReply());
      } catch {
        response.destroy();
      }
    }
  }

  private answer(exchange: Exchange): Promise<Reply> | Reply {
    if (exchange.target.name === SESSION_HOST) return SESSION_KNOWN;
    if (this.open <= LIMITS.requestsInFlight) return this.route(exchange);
    return new ProxyError(
      'overloaded',
      `${LIMITS.requestsInFlight} requests are under way`,
    ).toReply();
  }

  private writeInItsVersion(response: ClientResponse, reply: Reply): void {
    if (response instanceof Http2ServerResponse) return writeHttp2Reply(response, reply);
    if (this.isDraining) response.shouldKeepAlive = false;
    writeHttp1Reply(response, reply);
  }

  private switchProtocols(response: ServerResponse, reply: Reply, upstream: Socket): void {
    const client = response.req.socket;
    response.detachSocket(client);
    client.write(serializeHead(statusLine(reply.status, reply.reason), reply.headers), 'latin1');
    this.relays.join(client, upstream);
  }
}

/** Calls `finish` once, when the response is over one way or another. */
function watch(response: ClientResponse, finish: (wasWhole: boolean) => void): () => void {
  if (response instanceof Http2ServerResponse) {
    const { stream } = response;
    const onClose = (): void => finish(stream.headersSent && !stream.aborted && !stream.rstCode);
    stream.once('close', onClose);
    return () => stream.off('close', onClose);
  }
  // A pipelined response that is still waiting for its turn hears nothing of a closing socket.
  const socket = response.socket ? undefined : response.req.socket.setMaxListeners(0);
  const stop = (): void => {
    response.off('close', onClose);
    socket?.off('close', onClose);
  };
  let isFinished = false;
  const onClose = (): void => {
    if (isFinished) return;
    isFinished = true;
    socket?.off('close', onClose);
    finish(response.writableEnded && response.writableFinished);
  };
  response.on('close', onClose);
  socket?.on('close', onClose);
  return stop;
}

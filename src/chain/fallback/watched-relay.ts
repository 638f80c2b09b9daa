import type { Socket } from 'node:net';
import type { TlsClientInfo } from '../../http/exchange.js';
import { MIN_HEAD_BYTES } from './guess.js';
import { Conversation } from './tls-records.js';

/** An HTTP/2 connection's preface, and one request. */
const RECORDS_OF_ONE_REQUEST = 2;

/** `abandoned`: a tool left before its first request, which is how some reject a certificate. */
export type Failure = 'rejected' | 'abandoned' | 'no-relay';

export interface RelayEvents {
  /** Comes before the request is passed on. `owedNothing` is whether the relay could close now. */
  onRequest(owedNothing: boolean): void;
  onAnswer(bytes: number): void;
  /** With how its handshake failed, if it did. */
  onEnd(failure?: Failure): void;
}

/** One relayed connection, seen from outside its encryption. */
export class WatchedRelay {
  activeAt = Date.now();
  private requests = 0;
  private answerBytes = 0;
  private isWaiting = false;
  private hasSiteSpoken = false;
  private hasEnded = false;
  private readonly conversation = new Conversation({
    onRequest: () => {
      const { owesNothing } = this;
      this.requests++;
      this.isWaiting = true;
      this.activeAt = Date.now();
      this.events.onRequest(owesNothing && this.requests > 1);
    },
    onAnswer: (bytes, isControl) => {
      this.answerBytes += bytes;
      if (!isControl && this.answerBytes >= MIN_HEAD_BYTES) this.isWaiting = false;
      this.activeAt = Date.now();
      this.events.onAnswer(bytes);
    },
  });

  /** Both sockets must be paused, and not yet joined. */
  constructor(
    private readonly client: Socket,
    private readonly site: Socket,
    private readonly peer: {
      readonly tlsClient: TlsClientInfo | undefined;
      readonly isHttp1: boolean;
    },
    private readonly events: RelayEvents,
  ) {
    client.on('data', (chunk: Buffer) => this.conversation.fromClient.read(chunk));
    site.on('data', (chunk: Buffer) => {
      this.hasSiteSpoken = true;
      this.conversation.fromSite.read(chunk);
    });
    for (const event of ['end', 'close']) {
      client.once(event, () => this.end('client'));
      site.once(event, () => this.end('site'));
    }
  }

  /**
   * Whether it may be closed. A client sends an unanswered request again, so none may be pending.
   * HTTP/2 answers in any order, so there that is known only of a connection's first request.
   */
  get owesNothing(): boolean {
    return !this.isWaiting && (this.peer.isHttp1 || this.requests <= RECORDS_OF_ONE_REQUEST);
  }

  /** What the client is just sending does not reach the site. */
  close(): void {
    this.site.destroy();
  }

  private end(side: 'client' | 'site'): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.events.onEnd(this.requests > 0 ? undefined : this.failureBy(side));
  }

  private failureBy(side: 'client' | 'site'): Failure | undefined {
    const { client, conversation, hasSiteSpoken, peer } = this;
    if (!hasSiteSpoken) return side === 'site' ? 'no-relay' : undefined;
    // Node finishes a handshake before it checks. A browser also closes what it opened ahead.
    const hasLeft = side === 'client' && (client.readableEnded || client.errored !== null);
    if (conversation.hasAlerted)
      return peer.tlsClient?.overridesRejections ? undefined : 'rejected';
    return hasLeft && !peer.tlsClient?.kind.isBrowser ? 'abandoned' : undefined;
  }
}

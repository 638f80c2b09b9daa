import type { Socket } from 'node:net';
import { hostAndPort } from '../../common/addresses.js';
import type { Cancellation } from '../../common/cancellation.js';
import { describeProxy } from '../../common/end-proxy.js';
import { codeOf, messageOf } from '../../common/errors.js';
import type { Meter, OpenMeter } from '../../http/metering.js';
import {
  ProxyError,
  type DialStage,
  type FailureDetails,
  type FailureKind,
} from '../../http/proxy-error.js';
import type { Target } from '../../http/target.js';
import type { Route } from '../route.js';

/** An end proxy whose line names no scheme is taken for an HTTP one. */
export const SCHEME_HINT =
  '; if it is a SOCKS proxy, give --scheme socks5, or the hop field scheme';

/** A route, and the origin that it leads to. */
export interface Destination extends Route {
  readonly target: Target;
  /** Only destinations with equal keys may share a connection or a TLS ticket. */
  readonly key: string;
  readonly requiresHttp1?: boolean | undefined;
  /** The client has signed its connection in, so it gets one connection that nobody else uses. */
  readonly isBound?: boolean;
  /** PEM certificates that the origin leaves out of its chain. */
  readonly intermediates?: readonly string[];
  /** The client sent CONNECT for plain HTTP, and the end proxy may take nothing else. */
  readonly prefersTunnel?: boolean;
  /** Whether an earlier answer to the same request still takes one of the hop's sockets. */
  readonly holdsSocket?: (() => boolean) | undefined;
  /** An idle socket has been closed for its sake already. */
  readonly hasRoomMade?: boolean;
  readonly queue?: QueueObserver;
}

/** For whoever wants a dial that may have to wait for `maxConnections`. */
export interface QueueObserver {
  /** When its request began to wait, which may be before this dial. */
  readonly since: number;
  onEnter(): void;
  onLeave(): void;
  /** Whether another connection, open or on its way, will serve its requests in time. */
  isServed(): boolean;
}

/** One connection being set up. It owns the deadline and the sockets, and knows how far it got. */
export class Dial {
  stage: DialStage;
  private metered: Meter | undefined;
  private readonly sockets: Socket[] = [];
  private readonly aborted: Promise<never>;
  private reject!: (error: unknown) => void;

  constructor(
    readonly destination: Destination,
    private readonly openMeter: OpenMeter,
    /** When its time began to run. */
    readonly startedAt = performance.now(),
  ) {
    this.stage = destination.proxy ? 'end-proxy' : 'origin';
    this.aborted = new Promise((_, reject) => (this.reject = reject));
  }

  get meter(): Meter {
    if (!this.metered) throw new Error('no socket has been opened');
    return this.metered;
  }

  /** Runs the steps that make the connection. If they fail or run late, every socket is closed. */
  async run<T>(steps: () => Promise<T>, timeoutMs: number, cancellation: Cancellation): Promise<T> {
    const timer = setTimeout(
      () => {
        this.reject(this.failure('connect-timeout', `did not answer within ${timeoutMs / 1000} s`));
      },
      Math.max(Math.ceil(this.startedAt + timeoutMs - performance.now()), 0),
    );
    const unsubscribe = cancellation.subscribe(() => this.reject(ProxyError.clientGone()));
    try {
      return await this.step(steps());
    } catch (error) {
      // Outermost first. Node crashes if TCP is destroyed before its TLS within a handshake callback.
      for (const socket of this.sockets.toReversed()) socket.destroy();
      throw this.explain(error);
    } finally {
      clearTimeout(timer);
      unsubscribe();
    }
  }

  /** Waits for one step, but no longer than the dial lasts. */
  step<T>(step: Promise<T>): Promise<T> {
    return Promise.race([this.aborted, step]);
  }

  /** Takes charge of a socket. The first is the TCP connection, whose bytes are the ones billed. */
  own<T extends Socket>(socket: T): T {
    this.metered ??= this.openMeter(socket, this.destination.attribution);
    this.sockets.push(socket);
    socket.on('error', this.reject);
    socket.once('close', () => this.reject(new Error('the connection was closed')));
    return socket;
  }

  /** An error that names the peer of the current stage: the end proxy or the origin. */
  failure(kind: FailureKind, what: string, details?: FailureDetails): ProxyError {
    const { target, proxy } = this.destination;
    const origin = hostAndPort(target.host, target.port);
    const endProxy = proxy && `the end proxy ${describeProxy(proxy)}`;
    const via = endProxy ? ` (through ${endProxy})` : '';
    const who = this.stage === 'origin' ? origin + via : endProxy;
    return new ProxyError(kind, `${who} ${what}`, { stage: this.stage, ...details });
  }

  private explain(error: unknown): ProxyError {
    if (error instanceof ProxyError) return error;
    const code = codeOf(error) ?? '';
    if (code === 'EMFILE' || code === 'ENFILE') {
      const message = `no file descriptor is left (${code}); raise ulimit -n`;
      return new ProxyError('overloaded', message, { cause: error, isOutOfDescriptors: true });
    }
    if ((error as NodeJS.ErrnoException).syscall === 'getaddrinfo') {
      return this.failure('dns', `could not be resolved (${code})`, { cause: error });
    }
    if (code.startsWith('ERR_SSL') || code === 'EPROTO') {
      return this.failure('tls', `failed the TLS handshake (${code})`, { cause: error });
    }
    if (code === 'ETIMEDOUT')
      return this.failure('connect-timeout', 'did not answer', { cause: error });
    const hint =
      this.stage === 'tunnel' && this.destination.proxy?.protocol === 'http' ? SCHEME_HINT : '';
    const wasAccepted =
      this.stage === 'tunnel' || (this.stage === 'end-proxy' && code === 'ECONNRESET');
    return this.failure(
      'unreachable',
      `could not be reached (${code || messageOf(error)})${hint}`,
      { cause: error, mayBeFull: wasAccepted },
    );
  }
}

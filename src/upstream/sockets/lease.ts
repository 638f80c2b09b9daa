import type { Socket } from 'node:net';
import type { EndProxy } from '../../common/end-proxy.js';

/** An end proxy goes on counting a socket for a moment after we have closed it. */
export const CLOSING_MS = 25;

/** What has a socket and could give it up: a pooled connection, or a spare. */
export interface Holder {
  /** Set while it is idle. The earliest is given up first. */
  readonly idleUntil: number | undefined;
  close(): void;
  /** Has it close after its present request, if that is sure to end its use. */
  drain?(): void;
}

/** One socket's place in its hop's count, from before it is dialled until it has closed. */
export class Lease {
  /** None while it is being dialled, and for a WebSocket or a relayed tunnel. */
  holder: Holder | undefined;
  private isReleased = false;

  constructor(
    public state: 'dialling' | 'spare' | 'open' | 'closing',
    readonly proxy: EndProxy | undefined,
    private readonly onFree: () => void,
  ) {}

  get isIdle(): boolean {
    return this.state !== 'closing' && this.holder?.idleUntil !== undefined;
  }

  /** To be called once its socket has closed, or if it is to have none. */
  readonly release = (): void => {
    if (this.isReleased) return;
    this.isReleased = true;
    this.state = 'closing';
    setTimeout(this.onFree, CLOSING_MS).unref();
  };

  endWith(socket: Socket): void {
    socket.once('close', this.release);
  }

  giveUp(): void {
    this.state = 'closing';
    this.holder?.close();
  }
}

/** The idle ones in the order in which they give way: spares, and then the longest idle. */
export function idleAmong(leases: Iterable<Lease>): Lease[] {
  const rank = ({ holder }: Lease): number => holder?.idleUntil ?? 0;
  return [...leases].filter(({ isIdle }) => isIdle).sort((a, b) => rank(a) - rank(b));
}

import type { UpstreamRequest } from './request.js';
import type { Holder } from './sockets/lease.js';

/** What a pool needs of an HTTP/1 or HTTP/2 connection. */
export interface Connection extends Holder {
  readonly isMultiplexed: boolean;
  /** Whether it can take a request now. */
  readonly hasRoom: boolean;
  /** It has no room, but should have within a round trip, so no other is dialled yet. */
  readonly isBeingChecked?: boolean;
  /** Set while it is idle: the time after which it is closed instead of reused. */
  readonly idleUntil: number | undefined;
  send(request: UpstreamRequest): void;
}

export interface ConnectionEvents {
  /** It was full, and has room again. */
  onAvailable(connection: Connection): void;
  /** It was being checked, and still has no room. */
  onCheckFailed(): void;
  onClose(connection: Connection): void;
}

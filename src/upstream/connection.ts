import type { UpstreamRequest } from './request.js';

/** What a pool needs of an HTTP/1 or HTTP/2 connection. */
export interface Connection {
  readonly isMultiplexed: boolean;
  /** Whether it can take a request now. */
  readonly hasRoom: boolean;
  /** Set while it is idle: the time after which it is closed instead of reused. */
  readonly idleUntil: number | undefined;
  send(request: UpstreamRequest): void;
  close(): void;
}

export interface ConnectionEvents {
  /** It was full, and has room again. */
  onAvailable(connection: Connection): void;
  onClose(connection: Connection): void;
}

import type { Call } from './call.js';

/** What a pool needs of an HTTP/1 or HTTP/2 connection. */
export interface Connection {
  /** Whether it can take a request now. */
  readonly hasRoom: boolean;
  /** While it carries nothing: the time after which it is better closed than used. */
  readonly idleUntil: number | undefined;
  send(call: Call): void;
  close(): void;
}

export interface ConnectionEvents {
  /** It was full, and has room again. */
  onRoom(connection: Connection): void;
  onClose(connection: Connection): void;
}

import type { Socket } from 'node:net';

/** One attempt's claim on the bytes of the connection that it uses. */
export interface Share {
  readonly route: string;
  readonly host: string;
  readonly resourceType: string;
  /** Whether the bytes pass through an end proxy. */
  readonly isPaid: boolean;
  readonly costPerGb: number;
  readonly hasBudget: boolean;
  /** What a direct attempt avoids paying. Cleared if it is refused, as it then saved nothing. */
  savedPerGb: number | undefined;
}

/** Counts one TCP connection's bytes, and divides them among attempts by their payloads. */
export interface Meter {
  note(share: Share, payloadBytes: number): void;
}

/** Starts to count a socket. Bytes that no later attempt claims go to `opener`. */
export type OpenMeter = (socket: Socket, opener: Share) => Meter;

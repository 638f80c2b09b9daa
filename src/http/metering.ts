import type { Socket } from 'node:net';

/** What a session has paid so far. */
export interface Spending {
  paidBytes: number;
  cost: number;
}

/** How one attempt's bytes are accounted: to which route, host and type, and at what price. */
export interface Attribution {
  readonly route: string;
  readonly host: string;
  readonly resourceType: string;
  /** That of the attempt's session when the request came. */
  readonly label?: string | undefined;
  /** It counts in the statistics of sites: a client asked, and not for an asset. */
  readonly countsForSite?: boolean;
  /** Whether the bytes pass through an end proxy. */
  readonly isPaid: boolean;
  readonly costPerGb: number;
  readonly hasBudget: boolean;
  /** That of the attempt's session, if it has one. */
  readonly spending?: Spending | undefined;
  /** What a direct attempt avoids paying. Cleared if it is refused, as it then saved nothing. */
  savedPerGb: number | undefined;
  /** What the attempt has been charged so far. */
  bytes: number;
  /** `bytes` has been reported, and must not change. */
  isFinal: boolean;
}

/** Counts one TCP connection's bytes, and divides them among attempts by their payloads. */
export interface Meter {
  note(attribution: Attribution, payloadBytes: number): void;
}

/** Starts to count a socket. Bytes that no later attempt claims go to `opener`. */
export type OpenMeter = (socket: Socket, opener: Attribution) => Meter;

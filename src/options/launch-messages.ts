// What launch() and the daemon that it starts say to each other.
import type { Options } from './flags.js';

export interface LaunchRequest {
  readonly flags: Options;
  readonly sections: Record<string, unknown>;
}

export interface Started {
  readonly proxyUrl: string;
  readonly adminUrl: string;
  /** The path of the CA certificate. */
  readonly caCert: string;
  /** The path of a PEM file of the CA, the public roots and any --upstream-ca. */
  readonly caBundle: string;
  readonly spki: string;
  /** The names of the chain's hops at the start. Absent while the daemon has no rules. */
  readonly hops?: readonly string[] | undefined;
}

export type LaunchAnswer = { started: Started } | { error: string };

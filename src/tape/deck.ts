import type { Logger } from 'pino';
import type { Handler, Journey } from '../chain/journey.js';
import type { Exchange, Reply } from '../http/exchange.js';
import type { ReplayAllowance } from '../http/request-body.js';
import type { TapeFolder } from './folder.js';

/** One use of a tape: recording or replaying, for one session or for all traffic. */
export interface Deck {
  readonly name: string;
  readonly state: 'recording' | 'replaying';
  handle(exchange: Exchange, journey: Journey, next: Handler): Promise<Reply>;
  close(): Promise<void> | void;
}

export interface DeckParts {
  readonly folder: TapeFolder;
  /** The memory that all decks together may use for request bodies. */
  readonly allowance: ReplayAllowance;
  readonly log: Logger;
}

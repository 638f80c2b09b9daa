import type { Logger } from 'pino';
import type { Exchange, Reply } from '../http/exchange.js';
import type { RetryBufferBudget } from '../http/request-body.js';
import type { Handler, RequestContext } from '../router/request-context.js';
import type { TapeFolder } from './folder.js';

/** One use of a tape: recording or replaying, for one session or for all traffic. */
export interface TapeHandler {
  readonly name: string;
  readonly state: 'recording' | 'replaying';
  handle(exchange: Exchange, context: RequestContext, next: Handler): Promise<Reply>;
  close(): Promise<void> | void;
}

export interface TapeHandlerParts {
  readonly folder: TapeFolder;
  /** The memory that all tape handlers together may use for request bodies. */
  readonly retryBudget: RetryBufferBudget;
  readonly log: Logger;
}

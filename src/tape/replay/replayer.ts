import { isBodiless, type Exchange, type Reply } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import type { RetryBufferBudget } from '../../http/request-body.js';
import type { RequestContext } from '../../router/request-context.js';
import type { TapeHandler } from '../handler.js';
import type { LoadedTape } from './loaded-tape.js';
import { missOf, unsupportedOf } from './misses.js';
import { queryOf } from './query.js';
import type { ResponseSequence, ResponseRef } from './replay-index.js';

interface Position {
  readonly next: number;
  readonly latestWhole: ResponseRef | undefined;
}

/** Answers from a tape, and never passes a request on. Each has its own position in the tape. */
export class Replayer implements TapeHandler {
  readonly state = 'replaying';
  private readonly positions = new Map<ResponseSequence, Position>();

  /** Takes over one hold on the tape's spool. */
  constructor(
    readonly name: string,
    readonly tape: LoadedTape,
    private readonly retryBudget: RetryBufferBudget,
  ) {}

  async handle(exchange: Exchange, context: RequestContext): Promise<Reply> {
    if (exchange.kind !== 'request') throw unsupportedOf(this.name, exchange);
    this.tape.spool.hold();
    try {
      const reply = await this.answer(exchange);
      context.servedBy = 'tape';
      return reply;
    } finally {
      this.tape.spool.release();
    }
  }

  close(): void {
    this.tape.spool.release();
  }

  private async answer(exchange: Exchange): Promise<Reply> {
    const { index } = this.tape;
    const query = await queryOf(exchange, this.retryBudget);
    const sequence = index.find(query);
    const hasCopy = isConditional(exchange);
    const ref = sequence && this.advance(sequence, hasCopy);
    if (!ref) throw missOf(this.name, query, index);

    const becomesWhole = ref.status === 304 && !hasCopy;
    const status = becomesWhole ? 200 : ref.status;
    const reply = await this.tape.readResponseAt(ref, !isBodiless(exchange.method, status));
    return becomesWhole ? { ...reply, status, reason: undefined } : reply;
  }

  /** Repeats come in recorded order, and then the last one again. */
  private advance(sequence: ResponseSequence, hasCopy: boolean): ResponseRef | undefined {
    const position = this.positions.get(sequence) ?? {
      next: 0,
      latestWhole: sequence.find(isWhole),
    };
    const ref = sequence[Math.min(position.next, sequence.length - 1)] as ResponseRef;
    const latestWhole = isWhole(ref) ? ref : position.latestWhole;
    if (sequence.length > 1) this.positions.set(sequence, { next: position.next + 1, latestWhole });
    // A bare 304 means nothing to a client with no copy, which gets what the 304 stood for.
    return hasCopy ? ref : latestWhole;
  }
}

/** Whether a client that has no copy of its own can use this response. */
function isWhole({ status, bodyStart, end }: ResponseRef): boolean {
  return status !== 304 || end > bodyStart;
}

function isConditional({ headers }: Exchange): boolean {
  return ['if-none-match', 'if-modified-since'].some((name) => headerValue(headers, name));
}

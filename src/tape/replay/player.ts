import type { Journey } from '../../chain/journey.js';
import { isBodiless, type Exchange, type Reply } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import type { ReplayAllowance } from '../../http/request-body.js';
import type { Deck } from '../deck.js';
import type { Run, Track } from './catalogue.js';
import type { LoadedTape } from './loaded-tape.js';
import { missOf, refusalOf } from './misses.js';
import { queryOf } from './query.js';

interface Position {
  readonly next: number;
  readonly latestWhole: Track | undefined;
}

/** Answers from a tape, and never passes a request on. Each player has its own place in the tape. */
export class Player implements Deck {
  readonly state = 'replaying';
  private readonly positions = new Map<Run, Position>();

  /** Takes over one hold on the tape's spool. */
  constructor(
    readonly name: string,
    readonly tape: LoadedTape,
    private readonly allowance: ReplayAllowance,
  ) {}

  async handle(exchange: Exchange, journey: Journey): Promise<Reply> {
    if (exchange.kind !== 'request') throw refusalOf(this.name, exchange);
    this.tape.spool.hold();
    try {
      const reply = await this.answer(exchange);
      journey.servedBy = 'tape';
      return reply;
    } finally {
      this.tape.spool.release();
    }
  }

  close(): void {
    this.tape.spool.release();
  }

  private async answer(exchange: Exchange): Promise<Reply> {
    const { catalogue } = this.tape;
    const query = await queryOf(exchange, this.allowance);
    const run = catalogue.find(query);
    const hasCopy = isConditional(exchange);
    const track = run && this.advance(run, hasCopy);
    if (!track) throw missOf(this.name, query, catalogue);

    const becomesWhole = track.status === 304 && !hasCopy;
    const status = becomesWhole ? 200 : track.status;
    const reply = await this.tape.play(track, !isBodiless(exchange.method, status));
    return becomesWhole ? { ...reply, status, reason: undefined } : reply;
  }

  /** Repeats come in recorded order, and then the last one again. */
  private advance(run: Run, hasCopy: boolean): Track | undefined {
    const position = this.positions.get(run) ?? { next: 0, latestWhole: run.find(isWhole) };
    const track = run[Math.min(position.next, run.length - 1)] as Track;
    const latestWhole = isWhole(track) ? track : position.latestWhole;
    if (run.length > 1) this.positions.set(run, { next: position.next + 1, latestWhole });
    // A bare 304 means nothing to a client with no copy, which gets what the 304 stood for.
    return hasCopy ? track : latestWhole;
  }
}

/** Whether a client that has no copy of its own can use this response. */
function isWhole({ status, bodyStart, end }: Track): boolean {
  return status !== 304 || end > bodyStart;
}

function isConditional({ headers }: Exchange): boolean {
  return ['if-none-match', 'if-modified-since'].some((name) => headerValue(headers, name));
}

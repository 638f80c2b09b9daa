import { createReadStream, type Stats } from 'node:fs';
import { Readable } from 'node:stream';
import { codeOf, ignore, InputError } from '../../common/errors.js';
import { NO_BODY, type Reply } from '../../http/exchange.js';
import { PIECE_BYTES } from '../file-ranges.js';
import type { TapeFolder } from '../folder.js';
import { readEntries } from '../har/read-entry.js';
import type { RecordedResponse, RecordedHead } from '../har/read-response.js';
import { checkTapeSize } from '../limits.js';
import { Spool } from '../spool.js';
import { ReplayIndex, type ResponseRef } from './replay-index.js';

/**
 * A tape made ready to replay. Its responses are unpacked into a spool, so each can be streamed,
 * and a change to the HAR cannot disturb a replay under way.
 */
export class LoadedTape {
  readonly index = new ReplayIndex();

  private constructor(
    readonly spool: Spool,
    private readonly source: Stats,
  ) {}

  /** The caller must release the tape's spool. */
  static async load(folder: TapeFolder, name: string): Promise<LoadedTape> {
    const source = await folder.require(name);
    checkTapeSize(source.size);
    const tape = new LoadedTape(new Spool(folder), source);
    try {
      await tape.fill(createReadStream(folder.pathOf(name)));
      return tape;
    } catch (error) {
      tape.spool.release();
      if (codeOf(error) === 'EACCES') throw new InputError(`no permission to load "${name}"`, 409);
      if (!(error instanceof InputError)) throw error;
      throw new InputError(`${name}.har: ${error.message}`, error.status);
    }
  }

  isFrom({ ino, size, ctimeMs }: Stats): boolean {
    return ino === this.source.ino && size === this.source.size && ctimeMs === this.source.ctimeMs;
  }

  async readResponseAt({ start, bodyStart, end }: ResponseRef, withBody: boolean): Promise<Reply> {
    const isStreamed = withBody && end - bodyStart > PIECE_BYTES;
    const pieces: Buffer[] = [];
    for await (const piece of this.spool.read(start, withBody && !isStreamed ? end : bodyStart)) {
      pieces.push(piece);
    }
    const bytes = Buffer.concat(pieces);
    const head = JSON.parse(bytes.toString('utf8', 0, bodyStart - start)) as RecordedHead;
    if (isStreamed) return { ...head, body: this.stream(bodyStart, end) };
    return { ...head, body: withBody ? bytes.subarray(bodyStart - start) : NO_BODY };
  }

  private stream(start: number, end: number): Readable {
    this.spool.hold();
    return Readable.from(this.spool.read(start, end), { objectMode: false })
      .on('error', ignore)
      .once('close', () => this.spool.release());
  }

  private async fill(har: Readable): Promise<void> {
    let startedAt = 0;
    for await (const entry of readEntries(har)) {
      const { response } = entry;
      // An entry with no time stays behind the one before it.
      if (!Number.isNaN(entry.startedAt)) startedAt = entry.startedAt;
      const outcome =
        typeof response === 'string' ? response : await this.store(response, startedAt);
      this.index.add(entry, outcome);
    }
    this.index.sort();
  }

  private async store({ head, body }: RecordedResponse, startedAt: number): Promise<ResponseRef> {
    const { spool } = this;
    const start = spool.length;
    await spool.append(Buffer.from(JSON.stringify(head)));
    const bodyStart = spool.length;
    await spool.append(body);
    return { start, bodyStart, end: spool.length, status: head.status, startedAt };
  }
}

import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino, type Logger } from 'pino';
import { ACCESS_LOG_VERSION, type EndedEntry } from '../api/traffic.js';
import { codeOf, InputError, messageOf } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { NEWLINE, openLogFile, sharedStream, type LogOutput } from './log-output.js';

const RETRY_MS = { busy: 10, failed: 250 };
const CLOSE_MS = 2_000;

/** A line of JSON for each request. Lines wait for a slow or full disk, and requests never do. */
export class AccessLog {
  droppedLines = 0;
  private readonly lines = pino(
    { base: { version: ACCESS_LOG_VERSION } },
    { write: (line) => this.enqueue(line) },
  );
  private queue: string[] = [];
  /** In the queue, and in the batch that is being written. */
  private readonly unwritten = { lines: 0, length: 0 };
  private writing: Promise<void> | undefined;
  /** Why lines are not reaching the output, until it has caught up. */
  private fault: string | undefined;
  private isClosed = false;

  private constructor(
    private output: LogOutput,
    /** None for a stream. */
    readonly path: string | undefined,
    private readonly log: Logger,
  ) {}

  /** `-` stands for `logStream`. */
  static async open(target: string, logStream: Writable, log: Logger): Promise<AccessLog> {
    if (target === '-') return new AccessLog(sharedStream(logStream), undefined, log);
    const file = await openLogFile(target).catch((error: unknown) => {
      throw new InputError(`--access-log: cannot open the file: ${messageOf(error)}`);
    });
    return new AccessLog(file, target, log);
  }

  get problem(): string | undefined {
    return this.fault && `the access log ${this.fault}; ${this.droppedLines} lines were dropped`;
  }

  readonly write = (entry: EndedEntry, url: string): void => {
    this.lines.info(url === entry.url ? entry : { ...entry, url });
  };

  /** For log rotation. If it fails, lines go on to the file that is open. */
  async reopen(): Promise<void> {
    if (this.path === undefined || this.isClosed) return;
    try {
      const fresh = await openLogFile(this.path);
      const old = this.output;
      this.output = fresh;
      await old.close();
    } catch (error) {
      this.log.warn({ cause: messageOf(error) }, 'cannot open the access log again');
    }
  }

  async close(): Promise<void> {
    const patience = new AbortController();
    await Promise.race([this.writing, sleep(CLOSE_MS, undefined, { signal: patience.signal })]);
    patience.abort();
    this.isClosed = true;
    const lines = this.droppedLines + this.unwritten.lines;
    if (lines > 0) this.log.warn({ lines }, 'some lines of the access log were not written');
    // A close waits for the write that is under way.
    if (this.writing) void this.output.close();
    else await this.output.close();
  }

  private enqueue(line: string): void {
    if (this.unwritten.length + line.length > LIMITS.accessLogBacklogBytes) {
      this.droppedLines++;
      return this.noteFault(this.fault ?? 'is not written fast enough');
    }
    this.queue.push(line);
    this.unwritten.lines++;
    this.unwritten.length += line.length;
    // Lines come in bursts, and a burst makes one write.
    this.writing ??= Promise.resolve().then(() => this.drain());
  }

  private async drain(): Promise<void> {
    while (this.queue.length > 0 && !this.isClosed) {
      const batch = this.queue.splice(0);
      const text = batch.join('');
      await this.writeAll(Buffer.from(text));
      this.unwritten.lines -= batch.length;
      this.unwritten.length -= text.length;
    }
    this.writing = undefined;
    if (!this.fault || this.isClosed) return;
    this.fault = undefined;
    this.log.info({ droppedLines: this.droppedLines }, 'the access log has caught up');
  }

  private async writeAll(bytes: Buffer): Promise<void> {
    let offset = 0;
    while (offset < bytes.length && !this.isClosed) {
      const { output } = this;
      try {
        offset += await output.write(bytes.subarray(offset));
      } catch (error) {
        const isBusy = codeOf(error) === 'EAGAIN';
        if (!isBusy) this.noteFault(`cannot be written (${messageOf(error)})`);
        await sleep(isBusy ? RETRY_MS.busy : RETRY_MS.failed);
      }
      // A new file gets the whole of a line that the old one has a part of.
      if (output !== this.output) offset = bytes.subarray(0, offset).lastIndexOf(NEWLINE) + 1;
    }
  }

  private noteFault(fault: string): void {
    if (!this.fault) this.log.warn(`the access log ${fault}`);
    this.fault = fault;
  }
}

import { open } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, messageOf } from '../../common/errors.js';
import { declaredLength, type Exchange, type Reply } from '../../http/exchange.js';
import type { Handler, RequestContext } from '../../router/request-context.js';
import type { TapeHandler, TapeHandlerParts } from '../handler.js';
import { TAPE_LIMITS } from '../limits.js';
import { ExchangeCapture, type CaptureParts } from './capture.js';
import { askingForDecodable } from './codings.js';
import { HarAppender } from './har-appender.js';
import { tee } from './tee.js';

/** Lets traffic through, and puts each whole response on the tape before the client has all of it. */
export class Recorder implements TapeHandler {
  readonly state = 'recording';
  /** Responses that the tape could not take. */
  skipped = 0;
  private readonly captures = new Set<ExchangeCapture>();
  private readonly captureParts: CaptureParts;

  private constructor(
    readonly name: string,
    private readonly appender: HarAppender,
    private readonly parts: TapeHandlerParts,
  ) {
    // Start times give repeats their order, so a clock that is set back must not show in them.
    const clockBase = Date.now() - performance.now();
    this.captureParts = {
      ...parts,
      appender,
      now: () => Math.round(clockBase + performance.now()),
      onFailure: (error) => this.noteSkipped(error),
    };
  }

  static async start(name: string, parts: TapeHandlerParts): Promise<Recorder> {
    return new Recorder(name, await HarAppender.create(parts.folder, name), parts);
  }

  async handle(exchange: Exchange, context: RequestContext, next: Handler): Promise<Reply> {
    if (exchange.kind !== 'request') return next(exchange, context);
    const asked = { ...exchange, headers: askingForDecodable(exchange.headers) };
    const capture = new ExchangeCapture(asked, this.captureParts);
    this.captures.add(capture);
    void capture.closed.then(() => this.captures.delete(capture));
    try {
      return await passOn(await next(asked, context), exchange.method, capture);
    } catch (error) {
      capture.close();
      throw error;
    }
  }

  async read(): Promise<Readable> {
    const file = await open(this.parts.folder.pathOf(this.name, 'recording'));
    const har = Readable.from(this.appender.snapshot(file), { objectMode: false });
    return har.once('close', () => void file.close().catch(ignore));
  }

  /** Responses under way get a moment to finish; an event stream never would. */
  async close(): Promise<void> {
    await Promise.race([
      Promise.all([...this.captures].map(({ closed }) => closed)),
      sleep(TAPE_LIMITS.stopGraceMs, undefined, { ref: false }),
    ]);
    const finishing = this.appender.finish();
    for (const capture of this.captures) capture.close();
    await finishing;
  }

  private noteSkipped(error: unknown): void {
    if (this.skipped++ > 0) return;
    const details = { tape: this.name, cause: messageOf(error) };
    this.parts.log.warn(details, 'a response was left off the tape; any more are only counted');
  }
}

async function passOn(reply: Reply, method: string, capture: ExchangeCapture): Promise<Reply> {
  const { body } = reply;
  capture.noteHead(reply);
  const length = declaredLength(method, reply);
  if (Buffer.isBuffer(body)) await capture.write(body);
  else if (length !== 0) return { ...reply, body: tee(body, length, capture) };
  await capture.commit();
  return reply;
}

import { open, rm } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import type { Logger } from 'pino';
import type { Tape } from '../api/tapes.js';
import { InputError } from '../common/errors.js';
import { RetryBufferBudget } from '../http/request-body.js';
import type { Handler } from '../router/request-context.js';
import { ActiveTapes, type Scope } from './active-tapes.js';
import { checkTapeName, TapeFolder } from './folder.js';
import type { TapeHandler, TapeHandlerParts } from './handler.js';
import { KeyedMutex } from './keyed-mutex.js';
import { TAPE_LIMITS } from './limits.js';
import { Recorder } from './record/recorder.js';
import { recoverFolder } from './record/recovery.js';
import { LoadedTape } from './replay/loaded-tape.js';
import { Replayer } from './replay/replayer.js';
import { saveChecked } from './upload.js';

/** Record and replay: the handler in a request's path, and what the admin API can do with tapes. */
export class Tapes {
  /** Is called when a tape has begun to record or replay. */
  onStart: (() => void) | undefined;
  private readonly active: ActiveTapes;
  private readonly mutex = new KeyedMutex();
  private readonly parts: TapeHandlerParts;

  private constructor(
    private readonly folder: TapeFolder,
    log: Logger,
  ) {
    this.active = new ActiveTapes(log);
    this.parts = { folder, log, retryBudget: new RetryBufferBudget(TAPE_LIMITS.requestBytesInAll) };
  }

  static async open(path: string, log: Logger): Promise<Tapes> {
    const folder = new TapeFolder(path);
    await recoverFolder(folder, log);
    return new Tapes(folder, log);
  }

  around(next: Handler): Handler {
    return (exchange, context) => {
      const handler = this.active.serving(exchange.session);
      return handler ? handler.handle(exchange, context, next) : next(exchange, context);
    };
  }

  isInUseFor(session: string | undefined): boolean {
    return this.active.serving(session) !== undefined;
  }

  isReplaying(session: string | undefined): boolean {
    return this.active.serving(session)?.state === 'replaying';
  }

  async list(): Promise<Tape[]> {
    const names = [...(await this.folder.names('har')), ...(await this.folder.names('recording'))];
    const found = await Promise.allSettled([...new Set(names)].sort().map((n) => this.describe(n)));
    // A tape may have gone since the folder was read.
    return found.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  }

  record(name: string, session?: string): Promise<Tape> {
    return this.withLock(name, async () => {
      this.active.checkRoomFor(session);
      this.refuseIfUsed(name, (scope) => scope !== session);
      if (this.recorderOf(name)) await this.active.deactivate(session);
      await this.active.activate(session, await Recorder.start(name, this.parts));
      this.onStart?.();
      return this.describe(name);
    });
  }

  replay(name: string, session?: string): Promise<Tape> {
    return this.withLock(name, async () => {
      this.active.checkRoomFor(session);
      this.refuseIfUsed(name, (scope, { state }) => state === 'recording' && scope !== session);
      if (this.recorderOf(name)) await this.active.deactivate(session);
      const replayer = new Replayer(name, await this.load(name), this.parts.retryBudget);
      await this.active.activate(session, replayer);
      this.onStart?.();
      return this.describe(name);
    });
  }

  /** With no session, it stops every use of the tape. */
  stop(name: string, session?: string): Promise<Tape> {
    return this.withLock(name, async () => {
      const recorder = this.recorderOf(name);
      const scopes = this.active.using(name).map(([scope]) => scope);
      const ending = scopes.filter((scope) => session === undefined || scope === session);
      await Promise.all(ending.map((scope) => this.active.deactivate(scope)));
      return { ...(await this.describe(name)), skipped: recorder?.skipped };
    });
  }

  read(name: string): Promise<Readable> {
    return this.withLock(name, async () => {
      const recorder = this.recorderOf(name);
      if (recorder) return recorder.read();
      await this.folder.require(name);
      return (await open(this.folder.pathOf(name))).createReadStream();
    });
  }

  async write(name: string, har: Readable): Promise<Tape> {
    const isRecording = (_: Scope, { state }: TapeHandler): boolean => state === 'recording';
    checkTapeName(name);
    this.refuseIfUsed(name, isRecording);
    await this.folder.create();
    const draft = this.folder.scratchPath();
    try {
      const counts = await saveChecked(har, draft);
      return await this.withLock(name, async () => {
        this.refuseIfUsed(name, isRecording);
        await this.folder.publish(draft, name);
        return { ...(await this.describe(name)), ...counts };
      });
    } finally {
      await rm(draft, { force: true });
    }
  }

  remove(name: string): Promise<void> {
    return this.withLock(name, async () => {
      this.refuseIfUsed(name, () => true);
      await this.folder.require(name);
      await rm(this.folder.pathOf(name));
    });
  }

  async close(): Promise<void> {
    await this.mutex.idle();
    await this.active.deactivateAll();
  }

  private withLock<T>(name: string, task: () => Promise<T>): Promise<T> {
    return this.mutex.run(name, () => this.active.settled(name).then(task));
  }

  private recorderOf(name: string): Recorder | undefined {
    const active = this.active.using(name).map(([, handler]) => handler);
    return active.find((handler) => handler instanceof Recorder);
  }

  private refuseIfUsed(
    name: string,
    isInTheWay: (scope: Scope, handler: TapeHandler) => boolean,
  ): void {
    const [, handler] = this.active.using(name).find((use) => isInTheWay(...use)) ?? [];
    if (handler) throw new InputError(`the tape "${name}" is ${handler.state}; stop it first`, 409);
  }

  /** Replayers of one tape share it, unless its file has changed. */
  private async load(name: string): Promise<LoadedTape> {
    const source = await this.folder.require(name);
    for (const [, handler] of this.active.using(name)) {
      if (!(handler instanceof Replayer) || !handler.tape.isFrom(source)) continue;
      handler.tape.spool.hold();
      return handler.tape;
    }
    return LoadedTape.load(this.folder, name);
  }

  private async describe(name: string): Promise<Tape> {
    const uses = this.active.using(name);
    const recorder = this.recorderOf(name);
    const { size, mtime } = await this.folder.require(name, recorder ? 'recording' : 'har');
    return {
      name,
      state: uses[0]?.[1].state ?? 'idle',
      sessions: uses.map(([scope]) => scope ?? null),
      bytes: size,
      modified: mtime.toISOString(),
      skipped: recorder?.skipped,
    };
  }
}

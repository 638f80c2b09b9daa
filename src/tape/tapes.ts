import { open, rm } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import type { Logger } from 'pino';
import type { Tape } from '../api/tapes.js';
import type { Handler } from '../chain/journey.js';
import { InputError } from '../common/errors.js';
import { ReplayAllowance } from '../http/request-body.js';
import type { Deck, DeckParts } from './deck.js';
import { Decks, type Scope } from './decks.js';
import { checkTapeName, TapeFolder } from './folder.js';
import { TAPE_LIMITS } from './limits.js';
import { Recorder } from './record/recorder.js';
import { recoverFolder } from './record/recovery.js';
import { LoadedTape } from './replay/loaded-tape.js';
import { Player } from './replay/player.js';
import { Turns } from './turns.js';
import { saveChecked } from './upload.js';

/** Record and replay: the handler in a request's path, and what the admin API can do with tapes. */
export class Tapes {
  private readonly decks: Decks;
  private readonly turns = new Turns();
  private readonly parts: DeckParts;

  private constructor(
    private readonly folder: TapeFolder,
    log: Logger,
  ) {
    this.decks = new Decks(log);
    this.parts = { folder, log, allowance: new ReplayAllowance(TAPE_LIMITS.requestBytesInAll) };
  }

  static async open(path: string, log: Logger): Promise<Tapes> {
    const folder = new TapeFolder(path);
    await recoverFolder(folder, log);
    return new Tapes(folder, log);
  }

  around(next: Handler): Handler {
    return (exchange, journey) => {
      const deck = this.decks.serving(exchange.session);
      return deck ? deck.handle(exchange, journey, next) : next(exchange, journey);
    };
  }

  async list(): Promise<Tape[]> {
    const names = [...(await this.folder.names('har')), ...(await this.folder.names('recording'))];
    const found = await Promise.allSettled([...new Set(names)].sort().map((n) => this.describe(n)));
    // A tape may have gone since the folder was read.
    return found.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  }

  record(name: string, session?: string): Promise<Tape> {
    return this.inTurn(name, async () => {
      this.decks.checkRoomFor(session);
      this.refuseIfUsed(name, (scope) => scope !== session);
      if (this.recorderOf(name)) await this.decks.eject(session);
      await this.decks.insert(session, await Recorder.start(name, this.parts));
      return this.describe(name);
    });
  }

  replay(name: string, session?: string): Promise<Tape> {
    return this.inTurn(name, async () => {
      this.decks.checkRoomFor(session);
      this.refuseIfUsed(name, (scope, { state }) => state === 'recording' && scope !== session);
      if (this.recorderOf(name)) await this.decks.eject(session);
      const player = new Player(name, await this.load(name), this.parts.allowance);
      await this.decks.insert(session, player);
      return this.describe(name);
    });
  }

  /** With no session, it stops every use of the tape. */
  stop(name: string, session?: string): Promise<Tape> {
    return this.inTurn(name, async () => {
      const recorder = this.recorderOf(name);
      const scopes = this.decks.using(name).map(([scope]) => scope);
      const ending = scopes.filter((scope) => session === undefined || scope === session);
      await Promise.all(ending.map((scope) => this.decks.eject(scope)));
      return { ...(await this.describe(name)), skipped: recorder?.skipped };
    });
  }

  read(name: string): Promise<Readable> {
    return this.inTurn(name, async () => {
      const recorder = this.recorderOf(name);
      if (recorder) return recorder.read();
      await this.folder.require(name);
      return (await open(this.folder.pathOf(name))).createReadStream();
    });
  }

  async write(name: string, har: Readable): Promise<Tape> {
    const isRecording = (_: Scope, { state }: Deck): boolean => state === 'recording';
    checkTapeName(name);
    this.refuseIfUsed(name, isRecording);
    await this.folder.create();
    const draft = this.folder.scratchPath();
    try {
      await saveChecked(har, draft);
      return await this.inTurn(name, async () => {
        this.refuseIfUsed(name, isRecording);
        await this.folder.publish(draft, name);
        return this.describe(name);
      });
    } finally {
      await rm(draft, { force: true });
    }
  }

  remove(name: string): Promise<void> {
    return this.inTurn(name, async () => {
      this.refuseIfUsed(name, () => true);
      await this.folder.require(name);
      await rm(this.folder.pathOf(name));
    });
  }

  async close(): Promise<void> {
    await this.turns.idle();
    await this.decks.ejectAll();
  }

  private inTurn<T>(name: string, task: () => Promise<T>): Promise<T> {
    return this.turns.run(name, () => this.decks.settled(name).then(task));
  }

  private recorderOf(name: string): Recorder | undefined {
    const decks = this.decks.using(name).map(([, deck]) => deck);
    return decks.find((deck) => deck instanceof Recorder);
  }

  private refuseIfUsed(name: string, isInTheWay: (scope: Scope, deck: Deck) => boolean): void {
    const [, deck] = this.decks.using(name).find((use) => isInTheWay(...use)) ?? [];
    if (deck) throw new InputError(`the tape "${name}" is ${deck.state}; stop it first`, 409);
  }

  /** Players of one tape share it, unless its file has changed. */
  private async load(name: string): Promise<LoadedTape> {
    const source = await this.folder.require(name);
    for (const [, deck] of this.decks.using(name)) {
      if (!(deck instanceof Player) || !deck.tape.isFrom(source)) continue;
      deck.tape.spool.hold();
      return deck.tape;
    }
    return LoadedTape.load(this.folder, name);
  }

  private async describe(name: string): Promise<Tape> {
    const uses = this.decks.using(name);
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

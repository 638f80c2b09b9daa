import type { Readable } from 'node:stream';
import type { Logger } from 'pino';
import type { Tape } from '../api/tapes.js';
import type { Handler } from '../chain/journey.js';
import { InputError } from '../common/errors.js';

const notYet = (): Promise<never> => Promise.reject(new InputError('tapes are not built yet', 501));

/** The place where tapes plug in. It records nothing yet. */
export class Tapes {
  static open(_folder: string, _log: Logger): Promise<Tapes> {
    return Promise.resolve(new Tapes());
  }

  around(next: Handler): Handler {
    return next;
  }

  list: () => Promise<Tape[]> = notYet;
  record: (name: string, session?: string) => Promise<Tape> = notYet;
  replay: (name: string, session?: string) => Promise<Tape> = notYet;
  stop: (name: string, session?: string) => Promise<Tape> = notYet;
  read: (name: string) => Promise<Readable> = notYet;
  write: (name: string, har: Readable) => Promise<Tape> = notYet;
  remove: (name: string) => Promise<void> = notYet;

  async close(): Promise<void> {}
}

import type { Logger } from 'pino';
import { messageOf } from '../../common/errors.js';
import type { TapeFolder } from '../folder.js';
import { HarAppender } from './har-appender.js';

/** Clears up after a kill. Trouble with tapes is no reason to keep the proxy from starting. */
export async function recoverFolder(folder: TapeFolder, log: Logger): Promise<void> {
  try {
    await folder.create();
    await folder.sweep();
    for (const tape of await folder.names('recording')) {
      await HarAppender.recover(folder, tape).catch((error: unknown) => {
        log.warn({ tape, cause: messageOf(error) }, 'cannot finish an interrupted recording');
      });
    }
  } catch (error) {
    log.warn({ cause: messageOf(error) }, 'cannot prepare the folder for tapes');
  }
}

// The process that launch() starts. It lives as long as its channel to the parent.
import { once } from 'node:events';
import { messageOf } from '../common/errors.js';
import type { LaunchAnswer, LaunchRequest } from '../options/launch-messages.js';
import { tuneGarbageCollector } from './gc.js';
import { createLog } from './log.js';
import { stopSignal, surviveUncaughtErrors } from './signals.js';
import { startTemporary } from './temporary.js';

const answer = (message: LaunchAnswer): Promise<unknown> =>
  new Promise((sent) => process.send?.(message, sent));

tuneGarbageCollector();
const stopped = Promise.race([once(process, 'disconnect'), stopSignal()]);
const [{ flags, sections }] = (await once(process, 'message')) as [LaunchRequest];
try {
  const log = createLog(flags.logLevel ?? 'warn', process.stderr);
  const daemon = await startTemporary(flags, sections, log);
  surviveUncaughtErrors(daemon.reportUncaughtError);
  const { proxyUrl, adminUrl, caCert, spki, hops } = daemon;
  await answer({ started: { proxyUrl, adminUrl, caCert, spki, hops } });
  await stopped;
  await daemon.close();
} catch (error) {
  await answer({ error: messageOf(error) });
}
process.exit();

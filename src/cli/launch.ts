// A daemon that another program starts, and that ends with it. Its options hold passwords, so they
// come over the channel to that program and not as arguments.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { ignore, InputError, locate, messageOf } from '../common/errors.js';
import { parseBoundedJson } from '../common/json.js';
import { isRecord } from '../common/text.js';
import type { LaunchAnswer, LaunchRequest } from '../options/launch-messages.js';
import { tuneGarbageCollector } from './gc.js';
import { createLog } from './log.js';
import { stopSignal, surviveUncaughtErrors } from './signals.js';
import { startTemporary } from './temporary.js';

export interface ParentChannel {
  readonly request: Promise<LaunchRequest>;
  readonly answer: (message: LaunchAnswer) => Promise<unknown>;
  readonly closed: Promise<unknown>;
}

export async function serveParent({ request, answer, closed }: ParentChannel): Promise<void> {
  tuneGarbageCollector();
  const starting = request.then(({ flags, sections }) =>
    startTemporary(flags, sections, createLog(flags.logLevel ?? 'warn', process.stderr)),
  );
  const signalled = stopSignal(starting);
  try {
    const daemon = await starting;
    surviveUncaughtErrors(daemon.reportUncaughtError);
    const { proxyUrl, adminUrl, caCert, caBundle, spki, hops } = daemon;
    await answer({ started: { proxyUrl, adminUrl, caCert, caBundle, spki, hops } });
    await Promise.race([closed, signalled]);
    await daemon.close();
  } catch (error) {
    await answer({ error: messageOf(error) });
    process.exitCode = error instanceof InputError ? 2 : 1;
  }
  process.exit();
}

/** `shunpike launch`: a line of JSON each way, for programs in any language. */
export function launchOverStdio(): Promise<void> {
  const lines = createInterface({ input: process.stdin });
  const closed = once(lines, 'close');
  // The parent may be gone by the time that there is an answer.
  process.stdout.on('error', ignore);
  return serveParent({
    request: Promise.race([once(lines, 'line'), closed]).then(([line = '']) =>
      readRequest(String(line)),
    ),
    answer: (message) =>
      new Promise((sent) => process.stdout.write(`${JSON.stringify(message)}\n`, sent)),
    closed,
  });
}

function readRequest(line: string): LaunchRequest {
  const request = locate('standard input', () => parseBoundedJson(line));
  // With no more than `{}`, a misspelt key would send everything direct.
  if (isRecord(request) && isRecord(request.flags) && isRecord(request.sections))
    return { flags: request.flags, sections: request.sections };
  throw new InputError(
    'standard input: must be one line of JSON, with the objects flags and sections',
  );
}

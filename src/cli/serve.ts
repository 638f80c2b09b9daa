import { startDaemon, type Daemon } from '../daemon.js';
import type { Options } from '../options/flags.js';
import { resolveSettings, type Settings } from '../options/settings.js';
import { tuneGarbageCollector } from './gc.js';
import { createLog } from './log.js';
import { stopSignal, surviveUncaughtErrors } from './signals.js';

/** Runs the daemon until a signal comes. */
export async function serve(options: Options): Promise<void> {
  tuneGarbageCollector();
  const settings = await resolveSettings(options);
  const log = createLog(settings.logLevel, process.stdout);
  const stopped = stopSignal();
  const daemon = await startDaemon(settings, log);
  surviveUncaughtErrors(daemon.reportUncaughtError);

  const { proxyUrl, adminUrl, caCert, fingerprint } = daemon;
  if (process.stdout.isTTY) process.stdout.write(banner(daemon, settings));
  // Programs wait for this line, so no log level hides it.
  else log.child({}, { level: 'info' }).info({ proxyUrl, adminUrl, caCert, fingerprint }, 'ready');

  log.info({ signal: await stopped }, 'stopping once requests have finished');
  await daemon.close();
  log.info('stopped');
}

function banner({ proxyUrl, adminUrl, caCert, route }: Daemon, { auth }: Settings): string {
  const quoted = /^[\w./-]+$/.test(caCert) ? caCert : `'${caCert.replaceAll("'", "'\\''")}'`;
  const user = auth ? ' --proxy-user USER:PASS' : '';
  return `
  Shunpike is running.

  Proxy      ${proxyUrl}
  Dashboard  ${adminUrl}
  CA         ${caCert}
  Chain      ${route.join(' → ') || 'none: every request goes direct, from your own address'}

  Try        curl --proxy ${proxyUrl}${user} --cacert ${quoted} https://example.com/

`;
}

import { startDaemon, type Daemon } from '../daemon.js';
import { unknownVariableWarnings } from '../options/environment.js';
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
  for (const warning of unknownVariableWarnings(process.env)) log.warn(warning);
  const starting = startDaemon(settings, log, process.stdout);
  const stopped = stopSignal(starting);
  const daemon = await starting;
  surviveUncaughtErrors(daemon.reportUncaughtError);

  const { proxyUrl, adminUrl, caCert, caBundle, fingerprint, hops } = daemon;
  if (process.stdout.isTTY) process.stdout.write(banner(daemon, settings));
  // Programs wait for this line, so no log level hides it.
  else
    log
      .child({}, { level: 'info' })
      .info({ proxyUrl, adminUrl, caCert, caBundle, fingerprint, hops }, 'ready');

  log.info({ signal: await stopped }, 'stopping once requests have finished');
  await daemon.close();
  log.info('stopped');
}

function describeChain(hops: Daemon['hops']): string {
  if (!hops) return 'not known yet: requests get 503 until Redis has rules';
  return hops.join(' → ') || 'none: every request goes direct, from your own address';
}

function banner(
  { proxyUrl, adminUrl, caCert, caBundle, hops }: Daemon,
  { auth }: Settings,
): string {
  const quoted = /^[\w./-]+$/.test(caBundle) ? caBundle : `'${caBundle.replaceAll("'", "'\\''")}'`;
  const user = auth ? ' --proxy-user USER:PASS' : '';
  return `
  Shunpike is running.

  Proxy      ${proxyUrl}
  Dashboard  ${adminUrl}
  CA         ${caCert}
  Chain      ${describeChain(hops)}

  Try        curl --proxy ${proxyUrl}${user} --cacert ${quoted} https://example.com/

`;
}

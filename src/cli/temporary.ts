import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Logger } from 'pino';
import { startDaemon, type Daemon } from '../daemon.js';
import type { Options } from '../options/flags.js';
import { resolveSettings } from '../options/settings.js';
import type { Sections } from '../rules/schema.js';

/**
 * A daemon on free ports, with a data folder that goes when it closes; `flags` may say otherwise.
 * `fallback` supplies the sections that neither `flags` nor `sections` give.
 */
export async function startTemporary(
  flags: Options,
  sections: Record<string, unknown>,
  log: Logger,
  fallback?: Partial<Sections>,
): Promise<Daemon> {
  const dataDir = await mkdtemp(join(tmpdir(), 'shunpike-'));
  const removeFolder = (): Promise<void> => rm(dataDir, { recursive: true, force: true });
  try {
    // It ends with the program that started it, so no session is left behind.
    const defaults = { port: 0, adminPort: 0, dataDir, sessionIdle: 0 };
    const settings = await resolveSettings({ ...defaults, ...flags }, sections);
    const overrides = { ...fallback, ...settings.overrides };
    // Standard output may be the channel to that program.
    const daemon = await startDaemon({ ...settings, overrides }, log, process.stderr);
    return { ...daemon, close: (graceMs) => daemon.close(graceMs).finally(removeFolder) };
  } catch (error) {
    await removeFolder();
    throw error;
  }
}

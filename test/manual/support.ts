// Runs a page's commands as they are printed, in a folder that looks like a clone.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { defer, tempDir } from '../support/cleanup.js';
import { ROOT } from '../support/daemon.js';
import { startProgram } from '../support/programs.js';

/** The page's code blocks in that language. */
export function blocksOf(page: string, language: string): string[] {
  const blocks = readFileSync(join(ROOT, page), 'utf8').matchAll(/^```(\w+)\n(.*?)^```$/gms);
  return [...blocks].filter(([, tag]) => tag === language).map(([, , code]) => code);
}

/** `swaps` puts our own ports and servers in place of those that are printed. */
export function startClone(swaps: Record<string, string | number>, env = {}) {
  const pattern = new RegExp(Object.keys(swaps).join('|').replaceAll('.', '\\.'), 'g');
  const swapped = (text) => text.replace(pattern, (printed) => swaps[printed]);
  const cwd = tempDir();
  for (const name of ['package.json', 'bin', 'demo', 'dist', 'node_modules'])
    symlinkSync(join(ROOT, name), join(cwd, name));
  mkdirSync(join(cwd, 'examples/tutorial'), { recursive: true });
  for (const name of readdirSync(join(ROOT, 'examples/tutorial'))) {
    const path = join('examples/tutorial', name);
    writeFileSync(join(cwd, path), swapped(readFileSync(join(ROOT, path), 'utf8')));
  }
  const variables = {
    PATH: process.env.PATH,
    HOME: tempDir(),
    SHUNPIKE_PORT: swaps[6010],
    SHUNPIKE_ADMIN_PORT: swaps[6011],
    // It is installed and built, and other tests are using that build.
    npm_config_ignore_scripts: 'true',
    npm_config_update_notifier: 'false',
    ...env,
  };

  function start(commands: string) {
    const options = { cwd, env: variables, detached: true };
    const program = startProgram('bash', ['-ec', swapped(commands)], options);
    // npm passes no SIGKILL on, so the whole process group is ended.
    defer(() => program.child.exitCode === null && process.kill(-program.child.pid, 'SIGKILL'));
    return program;
  }

  return {
    cwd,
    swapped,
    /** For a command that stays running. */
    async startUntil(commands: string, text: string) {
      const { output } = start(commands);
      await expect.poll(() => output.stdout + output.stderr, { timeout: 50_000 }).toContain(text);
    },
    async run(commands: string) {
      const { code, stdout, stderr } = await start(commands).exited;
      expect(code, stdout + stderr).toBe(0);
      return stdout;
    },
  };
}

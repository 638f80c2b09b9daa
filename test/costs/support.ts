import { expect } from 'vitest';
import { startCli } from '../support/daemon.js';

export const run = (...args: string[]) => startCli(args).exited;

/** What a command prints with --json. It must succeed. */
export async function runJson(...args: string[]) {
  const { code, stdout, stderr } = await run(...args, '--json');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}

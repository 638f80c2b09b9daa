import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { codeOf } from '../common/errors.js';
import type { Authority } from './authority.js';
import {
  planTrust,
  type Command,
  type Machine,
  type TrustAction,
  type TrustStep,
} from './trust-plan.js';

/** Long enough to type a password. */
const COMMAND_MS = 120_000;

export interface TrustResult {
  readonly store: string;
  readonly problem: string | undefined;
}

/** Changes each of this machine's trust stores. One that fails does not stop the others. */
export function changeTrust(
  action: TrustAction,
  authority: Pick<Authority, 'certificate' | 'certificatePath'>,
): TrustResult[] {
  const thumbprint = authority.certificate.fingerprint.replaceAll(':', '');
  const steps = planTrust(action, { path: authority.certificatePath, thumbprint }, thisMachine());
  if (steps.length === 0) {
    throw new Error(`no trust store is known here; ${action} ${authority.certificatePath} by hand`);
  }
  return steps.map((step) => ({ store: step.store, problem: runStep(step) }));
}

function thisMachine(): Machine {
  return {
    platform: process.platform,
    home: homedir(),
    exists: existsSync,
    list: (folder) => (existsSync(folder) ? readdirSync(folder) : []),
  };
}

function runStep({ commands, needsRoot }: TrustStep): string | undefined {
  const needsSudo = needsRoot && process.getuid?.() !== 0;
  for (const command of commands) {
    const problem = run(needsSudo ? ['sudo', ...command] : command);
    if (problem) return problem;
  }
  return undefined;
}

function run([program, ...args]: Command): string | undefined {
  const { error, status, stderr } = spawnSync(program, args, {
    stdio: ['inherit', 'ignore', 'pipe'],
    encoding: 'utf8',
    timeout: COMMAND_MS,
  });
  if (codeOf(error) === 'ENOENT') {
    const hint = program === 'certutil' ? ' (it comes with libnss3-tools or nss-tools)' : '';
    return `${program} is not installed${hint}`;
  }
  return status === 0 ? undefined : `${program} failed: ${error?.message ?? stderr.trim()}`;
}

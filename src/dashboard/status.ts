// The connection status: a word in the header and, if all is not well, a banner.
import type { Health } from '../api/health.js';
import { hasToken, ApiError } from './api.js';
import { byId, patch } from './dom.js';
import { timeOfDay } from './format.js';
import { badge, say, type Severity } from './widgets.js';

const BY_HEALTH: Record<Health['status'], [Severity, word: string, banner: string]> = {
  ok: ['good', 'Live', ''],
  degraded: [
    'warn',
    'Degraded',
    'Redis is away, or takes no writes. The daemon routes by the last rules that it read.',
  ],
  waiting: ['warn', 'Waiting', 'The daemon has no rules yet, so it sends nothing.'],
};

let lastHeardAt: number | undefined;

export function showConnected({ status }: Health): void {
  lastHeardAt = Date.now();
  show(...BY_HEALTH[status]);
  setSignedIn(true);
}

export function showTrouble(error: unknown): void {
  const what =
    error instanceof ApiError
      ? `The daemon refuses this page: ${error.message}.`
      : 'The daemon is not answering. Is it still running?';
  const age = lastHeardAt ? ` The figures are from ${timeOfDay(lastHeardAt)}.` : '';
  show('bad', 'Offline', `${what}${age} This page keeps trying.`);
}

export function showLocked(): void {
  show('plain', 'Locked', '');
  setSignedIn(false);
}

function show(severity: Severity, word: string, banner: string): void {
  patch(byId('status'), badge(severity, word));
  say(byId('banner'), banner);
  document.body.classList.toggle('offline', severity === 'bad');
}

function setSignedIn(isSignedIn: boolean): void {
  for (const element of document.querySelectorAll<HTMLElement>('.signed-in')) {
    element.hidden = !isSignedIn;
  }
  byId('sign-out').hidden = !hasToken();
}

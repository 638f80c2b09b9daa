// The connection status: a word in the header and, if all is not well, a banner.
import type { Health } from '../api/health.js';
import { hasToken, ApiError } from './api.js';
import { byId, patch } from './dom.js';
import { counted, timeOfDay } from './format.js';
import { badge, say, type Severity } from './widgets.js';

const BY_HEALTH: Record<Health['status'], [Severity, word: string]> = {
  ok: ['good', 'Live'],
  degraded: ['warn', 'Degraded'],
  waiting: ['warn', 'Waiting'],
};

let lastHeardAt: number | undefined;

export function showConnected(health: Health): void {
  lastHeardAt = Date.now();
  show(...BY_HEALTH[health.status], bannerFor(health));
  setSignedIn(true);
}

function bannerFor({ status, problem, droppedLogLines = 0 }: Health): string {
  if (status === 'waiting') return 'The daemon has no rules yet, so it sends nothing.';
  if (status === 'degraded')
    return `Requests are still served. The problem: ${problem ?? 'Redis is away'}.`;
  return droppedLogLines > 0
    ? `The access log dropped ${counted(droppedLogLines, 'line')}, and has now caught up.`
    : '';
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

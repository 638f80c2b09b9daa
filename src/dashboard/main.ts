// Keeps the page in step with the daemon, for as long as the tab is visible and has the token.
import { isRefusal } from './api.js';
import { fetchUsage, Page } from './page.js';
import { repeat, throttled } from './repeat.js';
import { showConnected, showLocked, showTrouble } from './status.js';
import { TokenPrompt } from './token-prompt.js';
import { followTraffic } from './traffic-feed.js';

const USAGE_EVERY_MS = 2_000;
const SETUP_EVERY_MS = 4_000;
const RETRY_MS = 2_000;

const page = new Page();
const prompt = new TokenPrompt(restart);
let watching = new AbortController();

/** Only the usage poll decides whether the daemon is reachable. The other polls depend on it. */
function restart(): void {
  watching.abort();
  // A browser opens six connections to a host, so hidden tabs must let go of their event streams.
  if (document.hidden || prompt.isOpen) return;
  watching = new AbortController();
  const { signal } = watching;
  let following: AbortController | undefined;

  const pollUsage = async (): Promise<void> => {
    try {
      const usage = await fetchUsage();
      if (!following) await page.loadSetup().catch(ignoreFailure);
      if (signal.aborted) return;
      following ??= follow(signal);
      showConnected(usage.health);
      page.showUsage(usage);
    } catch (error) {
      following?.abort();
      following = undefined;
      if (signal.aborted) return;
      if (isRefusal(error, 401)) lock();
      else showTrouble(error);
    }
  };
  void repeat(pollUsage, () => USAGE_EVERY_MS, signal);
}

function follow(parent: AbortSignal): AbortController {
  const following = new AbortController();
  const signal = AbortSignal.any([parent, following.signal]);
  const setup = (): Promise<void> => page.loadSetup().catch(ignoreFailure);
  const traffic = (): Promise<void> => followTraffic(page.requests, signal).catch(ignoreFailure);
  setTimeout(() => void repeat(setup, throttled(SETUP_EVERY_MS), signal), SETUP_EVERY_MS);
  void repeat(traffic, () => RETRY_MS, signal);
  return following;
}

/** The usage poll reports any failure of these calls, as an outage or in the daemon's health. */
function ignoreFailure(): void {}

function lock(): void {
  watching.abort();
  prompt.open();
  showLocked();
}

document.addEventListener('visibilitychange', restart);
restart();

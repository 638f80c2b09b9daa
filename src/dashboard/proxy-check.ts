// Tries every end proxy against a URL of the user's choice, and counts the results as they come.
import type { CheckProgress, CheckResult } from '../api/proxies.js';
import { linesOf, reasonFor, send } from './api.js';
import { byId } from './dom.js';
import { count } from './format.js';
import { onSubmit, say, typedUrl } from './widgets.js';

export function wireProxyCheck(onDone: () => void): void {
  const stop = byId('check-stop');
  onSubmit(byId('check-form', HTMLFormElement), async () => {
    const checking = new AbortController();
    stop.onclick = () => checking.abort();
    stop.hidden = false;
    say(byId('check-error'));
    say(byId('check-news'), 'Checking…');
    const tally = new Tally();
    try {
      for await (const batch of check(typedUrl('check-url'), checking.signal)) {
        for (const progress of batch) tally.add(progress);
        say(byId('check-news'), tally.describe());
      }
    } catch (error) {
      if (!checking.signal.aborted) say(byId('check-error'), reasonFor(error));
    }
    if (document.activeElement === stop) byId('check-url').focus();
    stop.hidden = true;
    say(byId('check-news'), tally.describe());
    onDone();
  });
}

async function* check(
  url: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<CheckProgress[]> {
  const call = { method: 'POST', body: { url }, accept: 'application/x-ndjson', signal };
  for await (const lines of linesOf(await send('proxies/check', call))) {
    yield lines.map((line) => JSON.parse(line) as CheckProgress);
  }
}

class Tally {
  private readonly outcomes = new Map<string, number>();
  private latest: CheckProgress | undefined;

  add(progress: CheckProgress): void {
    const outcome = outcomeOf(progress.result);
    this.outcomes.set(outcome, (this.outcomes.get(outcome) ?? 0) + 1);
    this.latest = progress;
  }

  describe(): string {
    if (!this.latest) return '';
    const parts = [...this.outcomes]
      .sort(([, a], [, b]) => b - a)
      .map(([outcome, members]) => `${count(members)} ${outcome}`);
    return `Checked ${count(this.latest.done)} of ${count(this.latest.total)}: ${parts.join(', ')}.`;
  }
}

function outcomeOf({ ok, status }: CheckResult): string {
  if (ok) return 'got through';
  return status === undefined ? 'got no answer' : `refused by the site with ${status}`;
}

// Reads /api/events with fetch, since EventSource can carry a token only in its URL.
import type { Traffic, TrafficEntry } from '../api/traffic.js';
import { isRefusal, json, linesOf, send } from './api.js';

/** Three of the daemon's heartbeats. */
const MAX_SILENCE_MS = 45_000;
const DATA = 'data: ';

/** Each takes entries oldest first. */
export interface TrafficSink {
  replace(entries: readonly TrafficEntry[]): void;
  add(entries: readonly TrafficEntry[]): void;
  /** Entries that were given before, and whose requests have now ended. */
  complete(entries: readonly TrafficEntry[]): void;
}

/** Gives the recent requests and then each new one, until the stream ends or `signal` fires. */
export async function followTraffic(sink: TrafficSink, signal: AbortSignal): Promise<void> {
  const hangUp = new AbortController();
  const watch = (): number => setTimeout(() => hangUp.abort(), MAX_SILENCE_MS);
  let watchdog = watch();
  try {
    // The stream opens first, so that no request falls between the two.
    const stream = await openStream(AbortSignal.any([signal, hangUp.signal]));
    const { requests } = await json<Traffic>('traffic');
    if (signal.aborted) return;
    sink.replace(requests.toReversed());
    if (!stream) return;

    let newestKnown = requests[0]?.id ?? 0;
    for await (const lines of linesOf(stream)) {
      clearTimeout(watchdog);
      watchdog = watch();
      const added: TrafficEntry[] = [];
      const ended: TrafficEntry[] = [];
      for (const entry of entriesIn(lines)) {
        if (entry.id > newestKnown) added.push(entry);
        else if (entry.bytes !== undefined) ended.push(entry);
        newestKnown = Math.max(newestKnown, entry.id);
      }
      sink.add(added);
      sink.complete(ended);
    }
  } finally {
    clearTimeout(watchdog);
    hangUp.abort();
  }
}

/** None if the daemon has no stream to spare. The list is then fetched again and again instead. */
async function openStream(signal: AbortSignal): Promise<Response | undefined> {
  try {
    return await send('events?ends=true', { signal });
  } catch (error) {
    if (isRefusal(error, 429)) return undefined;
    throw error;
  }
}

function entriesIn(lines: readonly string[]): TrafficEntry[] {
  return lines
    .filter((line) => line.startsWith(DATA))
    .map((line) => JSON.parse(line.slice(DATA.length)) as TrafficEntry);
}

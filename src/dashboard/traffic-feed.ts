// Reads /api/events with fetch, since EventSource can carry a token only in its URL.
import type { Traffic, TrafficEntry } from '../api/traffic.js';
import { isRefusal, json, send } from './api.js';

/** Three of the daemon's heartbeats. */
const MAX_SILENCE_MS = 45_000;
const MAX_LINE_LENGTH = 2 ** 20;
const DATA = 'data: ';

/** Both take entries oldest first. */
export interface TrafficSink {
  replace(entries: readonly TrafficEntry[]): void;
  add(entries: readonly TrafficEntry[]): void;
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

    const newestKnown = requests[0]?.id ?? 0;
    for await (const entries of batchesOf(stream)) {
      clearTimeout(watchdog);
      watchdog = watch();
      sink.add(entries.filter(({ id }) => id > newestKnown));
    }
  } finally {
    clearTimeout(watchdog);
    hangUp.abort();
  }
}

/** None if the daemon has no stream to spare. The list is then fetched again and again instead. */
async function openStream(signal: AbortSignal): Promise<Response['body']> {
  try {
    return (await send('events', { signal })).body;
  } catch (error) {
    if (isRefusal(error, 429)) return null;
    throw error;
  }
}

async function* batchesOf(stream: NonNullable<Response['body']>): AsyncGenerator<TrafficEntry[]> {
  const reader = stream.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = '';
  while (unfinished.length < MAX_LINE_LENGTH) {
    const { done, value } = await reader.read();
    if (done) return;
    const lines = (unfinished + value).split('\n');
    unfinished = lines.pop() ?? '';
    yield lines
      .filter((line) => line.startsWith(DATA))
      .map((line) => JSON.parse(line.slice(DATA.length)) as TrafficEntry);
  }
}

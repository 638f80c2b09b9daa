// An HTTP/2 origin may send a whole window on each stream that nobody reads, and Chromium's window is
// 6 MiB. Pausing the socket would hold up the connection's other streams, so those bytes are counted.
import { KiB, LIMITS } from '../../common/limits.js';

/** What a stream may hold uncounted, so that one which keeps to a narrowed window is never cut. */
const ALLOWANCE = 128 * KiB;

/** The window that a connection gives each of its streams. */
export interface Window {
  setNarrow(isNarrow: boolean): void;
}

export interface StalledStream {
  readonly window: Window;
  /** Ends the response, and frees what it holds. */
  cut(): void;
}

/**
 * The memory that all streams together hold for slow readers. Past a quarter of the limit, their
 * origins are told to send less. Past the limit, the stream that holds the most is cut.
 */
export class Backlog {
  private readonly counted = new Map<StalledStream, number>();
  private readonly narrowed = new Set<Window>();
  private total = 0;

  constructor(private readonly maxBytes: number = LIMITS.unreadHttp2Bytes) {}

  /** `bytes` is all that the stream holds now. */
  note(stream: StalledStream, bytes: number): void {
    const excess = Math.max(bytes - ALLOWANCE, 0);
    const growth = excess - (this.counted.get(stream) ?? 0);
    if (growth === 0) return;
    this.total += growth;
    if (excess > 0) this.counted.set(stream, excess);
    else this.counted.delete(stream);

    if (this.total < this.maxBytes / 8) this.widenAll();
    if (growth > 0 && this.total > this.maxBytes / 4) this.narrow(stream.window);
    if (this.total > this.maxBytes) this.cutLargest();
  }

  /** For a connection that has closed. */
  forget(window: Window): void {
    this.narrowed.delete(window);
  }

  private narrow(window: Window): void {
    this.narrowed.add(window);
    window.setNarrow(true);
  }

  private widenAll(): void {
    for (const window of this.narrowed) {
      this.narrowed.delete(window);
      window.setNarrow(false);
    }
  }

  private cutLargest(): void {
    const [largest] = [...this.counted].reduce((a, b) => (b[1] > a[1] ? b : a));
    this.note(largest, 0);
    largest.cut();
  }
}

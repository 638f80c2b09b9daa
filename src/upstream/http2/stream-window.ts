import type { ClientHttp2Session } from 'node:http2';
import type { Readable } from 'node:stream';
import type { Backlog, Window } from './backlog.js';
import { Stall } from './stall.js';

/** HTTP/2's own default. */
const NARROW_BYTES = 65_535;

/** How much an origin may send ahead on each stream of a connection (RFC 9113 section 6.9.2). */
export class StreamWindow implements Window {
  private wanted: number;
  private announced: number;
  private isAnnouncing = false;

  /** @param wideBytes What the handshake has announced. */
  constructor(
    private readonly session: ClientHttp2Session,
    private readonly backlog: Backlog,
    private readonly wideBytes = NARROW_BYTES,
  ) {
    this.wanted = this.announced = wideBytes;
    session.once('close', () => backlog.forget(this));
  }

  /** For a stream that has been paused, with the body that it feeds. */
  watch(stream: Readable, body: Readable): void {
    new Stall(stream, body, this, this.backlog).watch();
  }

  setNarrow(isNarrow: boolean): void {
    this.wanted = isNarrow ? NARROW_BYTES : this.wideBytes;
    this.announce();
  }

  /** One at a time, as Node ends a session that has ten SETTINGS unanswered. */
  private announce(): void {
    if (this.wanted === this.announced || this.isAnnouncing || this.session.destroyed) return;
    this.announced = this.wanted;
    this.isAnnouncing = true;
    this.session.settings({ initialWindowSize: this.wanted }, () => {
      this.isAnnouncing = false;
      this.announce();
    });
  }
}

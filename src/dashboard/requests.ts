// Live requests. However fast they come, a bounded number are kept and a few drawn, twice a second.
import type { TrafficEntry } from '../api/traffic.js';
import { byId, patch } from './dom.js';
import { count } from './format.js';
import { KeyedList } from './keyed-list.js';
import { fillRequestRow, hasWaited, requestRow } from './request-row.js';
import { moveByArrows } from './row-keys.js';
import type { FindRule } from './rules.js';
import type { TrafficSink } from './traffic-feed.js';
import { say } from './widgets.js';

const MAX_ENTRIES = 1_000;
const SHOWN = 50;
const DRAW_EVERY_MS = 500;

const KINDS: Record<string, (entry: TrafficEntry) => boolean> = {
  paid: ({ attempts }) => attempts.some(({ proxy }) => proxy !== undefined),
  retried: ({ attempts }) => attempts.length > 1,
  stored: ({ servedBy }) => servedBy !== undefined,
  waited: hasWaited,
  refused: ({ refused }) => refused === true,
  blocked: ({ action }) => action === 'block',
  errors: ({ action, status, refused = false }) => refused || (status >= 400 && action !== 'block'),
};

export class RequestsPanel implements TrafficSink {
  private readonly list = byId('requests-list');
  private readonly search = byId('requests-search', HTMLInputElement);
  private readonly kind = byId('requests-kind', HTMLSelectElement);
  private readonly sessionFilter = byId('requests-session');
  private readonly rows: KeyedList<TrafficEntry>;
  /** Oldest first. */
  private entries: readonly TrafficEntry[] = [];
  /** Kept apart, so that a rare match is still there when a flood has pushed it out of `entries`. */
  private matching: readonly TrafficEntry[] = [];
  /** Those on the screen, newest first. */
  private drawn: readonly TrafficEntry[] = [];
  private session: string | undefined;
  private undrawn = 0;
  private isPaused = false;
  private isPointedAt = false;
  private timer: number | undefined;

  constructor(findRule: FindRule) {
    const { list } = this;
    this.rows = new KeyedList(list, keyOf, requestRow, (row, entry) =>
      fillRequestRow(row, entry, findRule),
    );
    moveByArrows(list);
    this.search.addEventListener('input', () => this.refilter());
    this.kind.addEventListener('change', () => this.refilter());
    this.sessionFilter.addEventListener('click', () => this.showSession(undefined));
    byId('requests-pause').addEventListener('click', () => this.togglePause());
    list.addEventListener('toggle', () => this.update(), { capture: true });
    list.addEventListener('focusout', () => this.schedule());
    list.addEventListener('pointerenter', () => (this.isPointedAt = true));
    list.addEventListener('pointerleave', () => {
      this.isPointedAt = false;
      this.schedule();
    });
  }

  replace(entries: readonly TrafficEntry[]): void {
    this.entries = entries.slice(-MAX_ENTRIES);
    this.matching = this.filter(this.entries).slice(-SHOWN);
    this.update();
  }

  add(entries: readonly TrafficEntry[]): void {
    this.entries = this.entries.concat(entries).slice(-MAX_ENTRIES);
    const matches = this.filter(entries);
    this.matching = this.matching.concat(matches).slice(-SHOWN);
    this.undrawn += matches.length;
    this.schedule();
  }

  complete(entries: readonly TrafficEntry[]): void {
    const ended = new Map(entries.map((entry) => [keyOf(entry), entry]));
    const renew = (entry: TrafficEntry): TrafficEntry => ended.get(keyOf(entry)) ?? entry;
    this.entries = this.entries.map(renew);
    this.matching = this.matching.map(renew);
    this.drawn = this.drawn.map(renew);
    this.schedule();
  }

  /** Keeps to one session's requests, or with none shows everyone's again. */
  showSession(session: string | undefined): void {
    this.session = session;
    this.sessionFilter.hidden = session === undefined;
    this.sessionFilter.ariaLabel = `Stop showing only ${session}`;
    patch(this.sessionFilter, `× ${session}`);
    this.refilter();
    (session === undefined ? this.search : this.sessionFilter).focus();
  }

  get isEmpty(): boolean {
    return this.entries.length === 0;
  }

  private get openRows(): HTMLDetailsElement[] {
    return [...this.list.querySelectorAll<HTMLDetailsElement>('details[open]')];
  }

  private get isStopped(): boolean {
    return this.isPaused || this.openRows.length > 0;
  }

  /** Rows do not move from under the pointer or the keyboard. */
  private get isHeld(): boolean {
    const isInUse = this.isPointedAt || this.list.querySelector(':focus-visible') !== null;
    return this.isStopped || (isInUse && this.list.childElementCount > 0);
  }

  private togglePause(): void {
    this.isPaused = !this.isStopped;
    for (const row of this.openRows) row.open = false;
    this.update();
  }

  private schedule(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.update();
    }, DRAW_EVERY_MS);
  }

  private update(): void {
    if (this.isHeld) this.rows.show(this.drawn);
    else this.draw();
    this.showState();
  }

  private refilter(): void {
    this.matching = this.filter(this.entries).slice(-SHOWN);
    this.draw();
    this.showState();
  }

  private filter(entries: readonly TrafficEntry[]): TrafficEntry[] {
    const wanted = this.search.value.trim().toLowerCase();
    const isOfKind = KINDS[this.kind.value] ?? (() => true);
    const isInSession = ({ session }: TrafficEntry): boolean =>
      this.session === undefined || session === this.session;
    return entries.filter(
      (entry) =>
        isOfKind(entry) && isInSession(entry) && (!wanted || textOf(entry).includes(wanted)),
    );
  }

  private draw(): void {
    this.drawn = this.matching.toReversed();
    this.rows.show(this.drawn);
    this.undrawn = 0;
    const nothing = this.entries.length > 0 ? 'No recent request matches.' : 'No request yet.';
    say(byId('no-requests'), this.matching.length === 0 ? nothing : '');
  }

  private showState(): void {
    const waiting = this.undrawn > 0 ? `, ${count(this.undrawn)} new` : '';
    patch(byId('requests-state'), this.isHeld ? `Paused${waiting}` : 'Newest first');
    patch(byId('requests-pause'), this.isStopped ? 'Resume' : 'Pause');
  }
}

/** Ids begin again when the daemon restarts. */
function keyOf({ id, at }: TrafficEntry): string {
  return `${id} ${at}`;
}

function textOf(entry: TrafficEntry): string {
  const { method, url, status, resourceType, session, label, attempts } = entry;
  const routes = attempts.flatMap(({ route, sign }) => [route, sign]);
  return [method, url, status, resourceType, session, label, ...routes].join(' ').toLowerCase();
}

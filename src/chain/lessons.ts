import { LRUCache } from 'lru-cache';
import { HOUR_MS } from '../common/time.js';
import type { LessonChanges } from '../store/store.js';

const LESSONS_KEPT = 10_000;
const LESSON_LIFE_MS = HOUR_MS;
const FIRST_WAIT_MS = 5_000;
const LONGEST_WAIT_MS = 300_000;
const LONGEST_RETRY_AFTER_MS = 900_000;

export interface Lesson {
  /** Refusals in a row, each of a request that then got through further on. */
  readonly refusals: number;
  readonly probes: number;
  /** When the way is next tried. Zero while the refusals are too few to skip it. */
  readonly probeAt: number;
}

/** Which hosts refuse which ways out. A way is a hop, or one member of a pool. */
export class Lessons {
  private readonly lessons = new LRUCache<string, Lesson>({
    max: LESSONS_KEPT,
    ttl: LESSON_LIFE_MS,
  });
  private changes = new Map<string, string | null>();

  constructor(private readonly now: () => number = Date.now) {}

  skips(host: string, way: string): boolean {
    const lesson = this.lessons.peek(keyOf(host, way));
    return lesson !== undefined && this.now() < lesson.probeAt;
  }

  /** If a probe is due, this attempt is it, and other requests keep skipping the way. */
  noteAttempt(host: string, way: string): void {
    const key = keyOf(host, way);
    const lesson = this.lessons.get(key);
    if (!lesson?.probeAt || this.now() < lesson.probeAt) return;
    const probes = lesson.probes + 1;
    this.put(key, { ...lesson, probes, probeAt: this.now() + waitAfter(probes) });
  }

  /** The way is skipped from the `enough`th refusal on. */
  noteRefusal(host: string, way: string, enough: number, retryAfterMs: number): void {
    const key = keyOf(host, way);
    const { refusals = 0, probes = 0, probeAt = 0 } = this.lessons.get(key) ?? {};
    const asked = this.now() + Math.min(retryAfterMs, LONGEST_RETRY_AFTER_MS);
    const next = Math.max(probeAt || this.now() + waitAfter(0), asked);
    this.put(key, { refusals: refusals + 1, probes, probeAt: refusals + 1 < enough ? 0 : next });
  }

  noteSuccess(host: string, way: string): void {
    const key = keyOf(host, way);
    if (this.lessons.delete(key)) this.noteChange(key, null);
  }

  /** The lessons that make requests skip a way. */
  list(): { host: string; way: string; lesson: Lesson }[] {
    return [...this.lessons]
      .filter(([, lesson]) => lesson.probeAt > 0)
      .map(([key, lesson]) => {
        const space = key.indexOf(' ');
        return { host: key.slice(0, space), way: key.slice(space + 1), lesson };
      });
  }

  /** Trades changes with the other daemons. If that fails, ours are kept for the next time. */
  async share(trade: (ours: LessonChanges) => Promise<LessonChanges>): Promise<void> {
    const ours = this.changes;
    this.changes = new Map();
    try {
      for (const [key, text] of await trade(ours)) {
        if (this.changes.has(key)) continue;
        if (text === null) this.lessons.delete(key);
        else this.lessons.set(key, JSON.parse(text) as Lesson);
      }
    } catch (error) {
      for (const [key, text] of ours) if (!this.changes.has(key)) this.noteChange(key, text);
      throw error;
    }
  }

  private put(key: string, lesson: Lesson): void {
    this.lessons.set(key, lesson);
    if (lesson.probeAt > 0) this.noteChange(key, JSON.stringify(lesson));
  }

  private noteChange(key: string, text: string | null): void {
    if (this.changes.size < LESSONS_KEPT || this.changes.has(key)) this.changes.set(key, text);
  }
}

function keyOf(host: string, way: string): string {
  return `${host} ${way}`;
}

function waitAfter(probes: number): number {
  return Math.min(FIRST_WAIT_MS * 2 ** probes, LONGEST_WAIT_MS);
}

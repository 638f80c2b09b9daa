// Turns the timeline into columns and axes. Pure.
import type { Timeline } from '../api/stats.js';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const MAX_COLUMNS = 60;
const COLUMN_SECONDS = [10, 20, 30, 60];
const TICK_SECONDS = [10, 20, 30, 60, 120, 300, 600, 900, 1800];
const MAX_GRID_STEPS = 5;
const MIN_PEAK_BYTES = 1000;

export interface Column {
  readonly start: number;
  readonly bytes: Map<string, number>;
}

export interface ChartModel {
  /** Oldest first, with none left out. */
  readonly columns: readonly Column[];
  readonly columnMs: number;
  /** The routes that carried something, from the bottom of the stack up. */
  readonly routes: readonly string[];
  /** The values of the grid lines, from zero to the top of the chart. */
  readonly grid: readonly number[];
}

export function buildModel(timeline: Timeline, order: readonly string[], now: number): ChartModel {
  const times = timeline.points.map(({ at }) => Date.parse(at));
  const latest = Math.max(now, ...times);
  const earliest = Math.min(latest, ...times);
  // The chart grows with the traffic, from a minute to an hour.
  const spanMs = Math.min(latest - earliest, HOUR_MS);
  const seconds = COLUMN_SECONDS.find((each) => each * 1000 * MAX_COLUMNS >= spanMs) ?? 0;
  const columnMs = Math.max(seconds, timeline.stepSeconds) * 1000;
  const startOf = (time: number): number => time - (time % columnMs);
  const needed = (startOf(latest) - startOf(latest - spanMs)) / columnMs + 1;
  const length = Math.max(needed, Math.ceil(MINUTE_MS / columnMs));
  const columns = Array.from({ length }, (_, index): Column => {
    return { start: startOf(latest) - (length - 1 - index) * columnMs, bytes: new Map() };
  });

  const used = new Set<string>();
  for (const { at, bytes } of timeline.points) {
    const column = columns.find(({ start }) => start === startOf(Date.parse(at)));
    for (const [route, amount] of Object.entries(bytes)) {
      column?.bytes.set(route, (column.bytes.get(route) ?? 0) + amount);
      used.add(route);
    }
  }
  const routes = [...new Set([...order, ...used])].filter((route) => used.has(route));
  return { columns, columnMs, routes, grid: gridFor(Math.max(...columns.map(totalOf))) };
}

function totalOf({ bytes }: Column): number {
  return [...bytes.values()].reduce((total, amount) => total + amount, 0);
}

function gridFor(peak: number): number[] {
  const top = Math.max(peak, MIN_PEAK_BYTES);
  const rough = top / MAX_GRID_STEPS;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 2.5, 5].find((factor) => factor * power >= rough) ?? 10);
  return Array.from({ length: Math.ceil(top / step) + 1 }, (_, index) => index * step);
}

/** The time between labels, such that there are at most `room` of them. */
export function tickMsFor({ columns, columnMs }: ChartModel, room: number): number {
  const fits = (ms: number): boolean =>
    ms % columnMs === 0 && (columns.length * columnMs) / ms <= room;
  return TICK_SECONDS.map((seconds) => seconds * 1000).find(fits) ?? HOUR_MS;
}

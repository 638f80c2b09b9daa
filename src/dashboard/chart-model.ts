// Turns the timeline into columns and axes. Pure.
import type { Timeline } from '../api/stats.js';

/** In seconds. The chart takes the shortest that holds all the traffic. */
const HOUR = { span: 3600, column: 60 };
const WINDOWS = [
  { span: 60, column: 10 },
  { span: 120, column: 10 },
  { span: 300, column: 10 },
  { span: 600, column: 10 },
  { span: 1200, column: 20 },
  { span: 1800, column: 30 },
  HOUR,
];
const TICK_SECONDS = [10, 20, 30, 60, 120, 300, 600, 900, 1800];
const MOST_GRID_STEPS = 5;
const LEAST_PEAK_BYTES = 1000;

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
  const window = WINDOWS.find(({ span }) => latest - earliest < span * 1000) ?? HOUR;
  const columnMs = Math.max(window.column, timeline.stepSeconds) * 1000;
  const startOf = (time: number): number => time - (time % columnMs);
  const first = Math.min(startOf(earliest), startOf(latest) + columnMs - window.span * 1000);
  const length = Math.min((startOf(latest) - first) / columnMs, HOUR.span / HOUR.column) + 1;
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
  const top = Math.max(peak, LEAST_PEAK_BYTES);
  const rough = top / MOST_GRID_STEPS;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 2.5, 5].find((factor) => factor * power >= rough) ?? 10);
  return Array.from({ length: Math.ceil(top / step) + 1 }, (_, index) => index * step);
}

/** The time between labels, such that there are at most `room` of them. */
export function tickMsFor({ columns, columnMs }: ChartModel, room: number): number {
  const fits = (ms: number): boolean =>
    ms % columnMs === 0 && (columns.length * columnMs) / ms <= room;
  return TICK_SECONDS.map((seconds) => seconds * 1000).find(fits) ?? HOUR.span * 1000;
}

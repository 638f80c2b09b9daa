// Bytes per route over time. The legend reads out the column under the pointer or the arrow keys.
import type { Timeline } from '../api/stats.js';
import { daemonNow } from './api.js';
import { ChartDrawing } from './chart-drawing.js';
import { buildModel, type ChartModel, type Column } from './chart-model.js';
import { routeLabel } from './colours.js';
import { byId, html, patch } from './dom.js';
import { counted, size, timeOfDay } from './format.js';

const STEPS_BY_KEY: Record<string, number> = {
  ArrowLeft: -1,
  ArrowRight: 1,
  Home: -Infinity,
  End: Infinity,
};

export class Chart {
  private readonly plot = byId('plot');
  private model: ChartModel | undefined;
  private drawing: ChartDrawing | undefined;
  /** The start of the column that is being read. */
  private chosenStart: number | undefined;

  constructor() {
    const { plot } = this;
    new ResizeObserver(() => this.draw()).observe(plot);
    plot.addEventListener('pointermove', ({ clientX }) => {
      this.choose(this.drawing?.columnAt(clientX - plot.getBoundingClientRect().left));
    });
    plot.addEventListener('pointerleave', () => this.choose(undefined));
    plot.addEventListener('blur', () => this.choose(undefined));
    plot.addEventListener('keydown', (event) => this.step(event));
  }

  show(timeline: Timeline, routeOrder: readonly string[]): void {
    this.model = buildModel(timeline, routeOrder, daemonNow());
    this.draw();
  }

  private step(event: KeyboardEvent): void {
    const step = STEPS_BY_KEY[event.key];
    if (!step || !this.model) return;
    event.preventDefault();
    const { columns } = this.model;
    const index = columns.findIndex(({ start }) => start === this.chosenStart);
    const wanted = (index < 0 ? columns.length : index) + step;
    this.choose(columns[Math.min(Math.max(wanted, 0), columns.length - 1)]);
    patch(byId('plot-speech'), `${byId('chart-period').innerText}: ${byId('legend').innerText}`);
  }

  private choose(column: Column | undefined): void {
    if (column?.start === this.chosenStart) return;
    this.chosenStart = column?.start;
    this.draw();
  }

  private draw(): void {
    const box = this.plot.getBoundingClientRect();
    if (!this.model || box.width === 0) return;
    const { columns, routes } = this.model;
    const chosen = columns.find(({ start }) => start === this.chosenStart);
    this.drawing = new ChartDrawing(this.model, box);
    patch(this.plot, this.drawing.draw(chosen));
    patch(byId('chart-period'), describePeriod(this.model, chosen));

    const entries = routes.map((route) => legendEntry(route, chosen ? [chosen] : columns));
    const quiet = html('li', { class: 'note' }, 'Nothing went upstream in the last hour.');
    patch(byId('legend'), ...(entries.length > 0 ? entries : [quiet]));
  }
}

function describePeriod({ columns, columnMs }: ChartModel, chosen: Column | undefined): string {
  if (chosen) return `${timeOfDay(chosen.start)} to ${timeOfDay(chosen.start + columnMs)}`;
  const minutes = Math.round(((columns.length - 1) * columnMs) / 60_000);
  return `Last ${minutes > 1 ? counted(minutes, 'minute') : 'minute'} · ${columnMs / 1000} s per bar`;
}

function legendEntry(route: string, columns: readonly Column[]): HTMLElement {
  const total = columns.reduce((sum, { bytes }) => sum + (bytes.get(route) ?? 0), 0);
  return html('li', {}, routeLabel(route), ' ', html('b', {}, size(total)));
}

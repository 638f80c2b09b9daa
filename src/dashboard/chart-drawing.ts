// Draws the chart at its size on the screen, so that text is never scaled.
import { tickMsFor, type ChartModel, type Column } from './chart-model.js';
import { colourOf } from './colours.js';
import { svg } from './dom.js';
import { size, timeOfDay } from './format.js';

const MARGIN = { top: 10, right: 4, bottom: 24, left: 56 };
const MAX_COLUMN_WIDTH = 72;
const LABEL_WIDTH = 72;

export class ChartDrawing {
  private readonly slot: number;
  private readonly right: number;
  private readonly floor: number;

  constructor(
    private readonly model: ChartModel,
    { width, height }: DOMRect,
  ) {
    this.right = width - MARGIN.right;
    this.floor = height - MARGIN.bottom;
    this.slot = (this.right - MARGIN.left) / model.columns.length;
  }

  columnAt(x: number): Column | undefined {
    return this.model.columns[Math.floor((x - MARGIN.left) / this.slot)];
  }

  draw(chosen: Column | undefined): SVGElement {
    const { grid, columns } = this.model;
    return svg(
      'svg',
      { 'aria-hidden': 'true' },
      svg('g', {}, chosen && this.highlight(chosen)),
      svg('g', { class: 'y-axis' }, ...grid.flatMap((bytes) => this.gridLine(bytes))),
      svg('g', { class: 'x-axis' }, ...this.timeLabels()),
      svg('g', { class: 'columns' }, ...columns.flatMap((column) => this.stack(column))),
    );
  }

  private xOf(column: Column): number {
    return MARGIN.left + this.model.columns.indexOf(column) * this.slot;
  }

  private heightOf(bytes: number): number {
    return (bytes / (this.model.grid.at(-1) ?? 1)) * (this.floor - MARGIN.top);
  }

  private highlight(column: Column): SVGElement {
    const box = { x: this.xOf(column), y: 0, width: this.slot, height: this.floor };
    return svg('rect', { class: 'highlight', ...box });
  }

  private gridLine(bytes: number): SVGElement[] {
    const y = Math.round(this.floor - this.heightOf(bytes)) + 0.5;
    return [
      svg('line', { x1: MARGIN.left, x2: this.right, y1: y, y2: y }),
      svg('text', { x: MARGIN.left - 8, y: y + 4 }, bytes > 0 ? size(bytes) : '0'),
    ];
  }

  private timeLabels(): SVGElement[] {
    const tickMs = tickMsFor(this.model, (this.right - MARGIN.left) / LABEL_WIDTH);
    return this.model.columns.flatMap((column) => {
      const x = Math.round(this.xOf(column)) + 0.5;
      if (column.start % tickMs !== 0 || x + LABEL_WIDTH / 3 > this.right) return [];
      const label = timeOfDay(column.start).slice(0, tickMs < 60_000 ? 8 : 5);
      return [
        svg('line', { x1: x, x2: x, y1: this.floor, y2: this.floor + 5 }),
        svg('text', { x, y: this.floor + 19 }, label),
      ];
    });
  }

  private stack(column: Column): SVGElement[] {
    const width = Math.min(this.slot * 0.76, MAX_COLUMN_WIDTH);
    const x = this.xOf(column) + (this.slot - width) / 2;
    let y = this.floor;
    return this.model.routes.flatMap((route) => {
      const bytes = column.bytes.get(route);
      if (!bytes) return [];
      // A route that carried anything at all stays visible.
      const height = Math.max(this.heightOf(bytes), 1);
      y -= height;
      return [svg('rect', { class: colourOf(route), x, y, width, height })];
    });
  }
}

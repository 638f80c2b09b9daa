import { html, patch, span } from './dom.js';
import { count } from './format.js';

export interface PagerOptions<T> {
  /** What the items are called, in the plural. */
  readonly noun: string;
  readonly pageSize: number;
  /** What the filter searches. */
  readonly textOf: (item: T) => string;
  readonly show: (page: readonly T[]) => void;
}

/** A filter and pages, so that a list of any length puts only a few rows on the page. */
export class Pager<T> {
  private items: readonly T[] = [];
  private page = 0;
  private readonly filter: HTMLInputElement;
  private readonly position = span('position');
  private readonly previous = html('button', { type: 'button' }, 'Previous');
  private readonly next = html('button', { type: 'button' }, 'Next');

  constructor(
    private readonly root: HTMLElement,
    private readonly options: PagerOptions<T>,
  ) {
    const label = `Filter ${options.noun}`;
    this.filter = html('input', { type: 'search', placeholder: label, 'aria-label': label });
    this.filter.addEventListener('input', () => this.turnTo(0));
    this.previous.addEventListener('click', () => this.turnTo(this.page - 1));
    this.next.addEventListener('click', () => this.turnTo(this.page + 1));
    root.append(this.filter, this.position, this.previous, this.next);
  }

  set(items: readonly T[]): void {
    this.items = items;
    this.turnTo(this.page);
  }

  turnTo(page: number): void {
    const { pageSize, textOf, show } = this.options;
    const wanted = this.filter.value.trim().toLowerCase();
    const matching = wanted
      ? this.items.filter((item) => textOf(item).toLowerCase().includes(wanted))
      : this.items;
    const lastPage = Math.max(Math.ceil(matching.length / pageSize) - 1, 0);
    this.page = Math.min(Math.max(page, 0), lastPage);
    const start = this.page * pageSize;
    const shown = matching.slice(start, start + pageSize);
    show(shown);

    const range = `${count(start + 1)}–${count(start + shown.length)} of ${count(matching.length)}`;
    patch(this.position, shown.length > 0 ? range : 'No match');
    // A button that is really disabled would drop the focus.
    this.previous.ariaDisabled = String(this.page === 0);
    this.next.ariaDisabled = String(this.page === lastPage);
    const isInUse = wanted !== '' || this.root.contains(document.activeElement);
    this.root.hidden = this.items.length <= pageSize && !isInUse;
  }
}

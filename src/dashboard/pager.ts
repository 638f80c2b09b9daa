import { html, patch, span } from './dom.js';
import { count } from './format.js';

export interface PagerOptions<T> {
  /** What the items are called, in the plural. */
  readonly noun: string;
  readonly pageSize: number;
  readonly show: (page: readonly T[]) => void;
}

export interface ListPage<T> {
  readonly items: readonly T[];
  /** How many the filter lets through, and how many there are. */
  readonly matching: number;
  readonly total: number;
}

export type PageSource<T> = (
  search: string,
  offset: number,
  limit: number,
) => ListPage<T> | Promise<ListPage<T>>;

/** For a list that the page holds whole. `textOf` gives what the filter searches. */
export function pagesOf<T>(items: readonly T[], textOf: (item: T) => string): PageSource<T> {
  return (search, offset, limit) => {
    const found = search
      ? items.filter((item) => textOf(item).toLowerCase().includes(search))
      : items;
    return {
      items: found.slice(offset, offset + limit),
      matching: found.length,
      total: items.length,
    };
  };
}

/** A filter and pages, so that a list of any length puts only a few rows on the page. */
export class Pager<T> {
  private source = pagesOf<T>([], String);
  /** Only the latest request for a page is shown. */
  private turns = 0;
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

  set(source: PageSource<T>): Promise<void> {
    this.source = source;
    return this.load(this.page);
  }

  /** Turns to the page that has this item of the whole list, and drops a filter that may hide it. */
  reveal(index: number): Promise<void> {
    this.filter.value = '';
    return this.load(Math.floor(index / this.options.pageSize));
  }

  turnTo(page: number): void {
    // The status line reports a daemon that does not answer.
    this.load(page).catch(() => {});
  }

  private async load(wantedPage: number): Promise<void> {
    const { pageSize, show } = this.options;
    const wanted = this.filter.value.trim().toLowerCase();
    const page = Math.max(wantedPage, 0);
    const start = page * pageSize;
    this.page = page;
    const turn = ++this.turns;
    const { items: shown, matching, total } = await this.source(wanted, start, pageSize);
    if (turn !== this.turns) return;
    const lastPage = Math.max(Math.ceil(matching / pageSize) - 1, 0);
    if (page > lastPage) return this.load(lastPage);
    show(shown);

    const range = `${count(start + 1)}–${count(start + shown.length)} of ${count(matching)}`;
    patch(this.position, shown.length > 0 ? range : 'No match');
    // A button that is really disabled would drop the focus.
    this.previous.ariaDisabled = String(this.page === 0);
    this.next.ariaDisabled = String(this.page === lastPage);
    const isInUse = wanted !== '' || this.root.contains(document.activeElement);
    this.root.hidden = total <= pageSize && !isInUse;
  }
}

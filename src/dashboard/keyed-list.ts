/** Rows that hold state, such as focus or being open. A row that stays is never moved or remade. */
export class KeyedList<T> {
  private rows = new Map<string, HTMLElement>();
  private readonly shown = new WeakMap<HTMLElement, T>();

  constructor(
    private readonly parent: HTMLElement,
    private readonly keyOf: (item: T) => string,
    private readonly create: (item: T) => HTMLElement,
    /** Writes the parts that can change, into a new row and whenever its item is replaced. */
    private readonly fill?: (row: HTMLElement, item: T) => void,
  ) {}

  show(items: readonly T[]): void {
    const rows = new Map<string, HTMLElement>();
    for (const item of items) {
      const key = this.keyOf(item);
      const row = this.rows.get(key) ?? this.create(item);
      if (this.shown.get(row) !== item) this.fill?.(row, item);
      this.shown.set(row, item);
      rows.set(key, row);
    }
    for (const [key, row] of this.rows) {
      if (rows.has(key)) continue;
      // Removing the row that has the focus would send a keyboard user back to the top.
      if (row.contains(document.activeElement)) this.parent.focus({ preventScroll: true });
      row.remove();
    }
    let next = this.parent.firstElementChild;
    for (const row of rows.values()) {
      if (row === next) next = row.nextElementSibling;
      else this.parent.insertBefore(row, next);
    }
    this.rows = rows;
  }
}

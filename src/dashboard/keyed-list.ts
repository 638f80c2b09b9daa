/** Rows that hold state, such as focus or being open. A row that stays is never moved or remade. */
export class KeyedList<T> {
  private rows = new Map<string, HTMLElement>();

  constructor(
    private readonly parent: HTMLElement,
    private readonly keyOf: (item: T) => string,
    private readonly create: (item: T) => HTMLElement,
  ) {}

  show(items: readonly T[]): void {
    const rows = new Map<string, HTMLElement>();
    for (const item of items) {
      const key = this.keyOf(item);
      rows.set(key, this.rows.get(key) ?? this.create(item));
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

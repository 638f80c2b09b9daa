/** A binary heap that can also lose any of its items in logarithmic time. */
export class OldestFirst<T extends { readonly order: number }> {
  private readonly items: T[] = [];
  private readonly positions = new Map<T, number>();

  get first(): T | undefined {
    return this.items[0];
  }

  /** The item's `order` must not change while it is here. */
  add(item: T): void {
    this.sift(item, this.items.length);
  }

  delete(item: T): void {
    const position = this.positions.get(item);
    if (position === undefined) return;
    this.positions.delete(item);
    const last = this.items.pop() as T;
    if (last !== item) this.sift(last, position);
  }

  /** Moves the gap at `position` up or down to where `item` belongs, and fills it. */
  private sift(item: T, position: number): void {
    const orderAt = (at: number): number => this.items[at]?.order ?? Infinity;
    const parent = (position - 1) >> 1;
    const left = 2 * position + 1;
    const child = orderAt(left + 1) < orderAt(left) ? left + 1 : left;
    let gap = position;
    if (position > 0 && item.order < orderAt(parent)) gap = parent;
    else if (orderAt(child) < item.order) gap = child;

    const placed = gap === position ? item : (this.items[gap] as T);
    this.items[position] = placed;
    this.positions.set(placed, position);
    if (gap !== position) this.sift(item, gap);
  }
}

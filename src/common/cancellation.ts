/** Like an AbortSignal, at a small part of its cost: every request has one. */
export class Cancellation {
  cancelled = false;
  private listeners: (() => void)[] = [];

  /** Calls `listener` on cancellation, at once if that has happened. Returns an unsubscriber. */
  subscribe(listener: () => void): () => void {
    if (this.cancelled) listener();
    else this.listeners.push(listener);
    return () => {
      this.listeners = this.listeners.filter((other) => other !== listener);
    };
  }

  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    for (const listener of this.listeners.splice(0)) listener();
  }
}

let pending: Promise<void> | undefined;

/**
 * Resolves once the event loop has read every socket that is ready. Work that waits for it is done
 * in a batch, and so wakes each peer once and not once for every write.
 */
export function endOfTurn(): Promise<void> {
  return (pending ??= new Promise((resolve) => {
    setImmediate(() => {
      pending = undefined;
      resolve();
    });
  }));
}

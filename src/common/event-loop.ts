let pending: Promise<void> | undefined;

/**
 * Resolves once the event loop has read every socket that is ready. Work that waits for it is done
 * in a batch, which wakes each peer once instead of once for every write.
 */
export function endOfLoopIteration(): Promise<void> {
  return (pending ??= new Promise((resolve) => {
    setImmediate(() => {
      pending = undefined;
      resolve();
    });
  }));
}

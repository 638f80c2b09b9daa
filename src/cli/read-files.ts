import { stat } from 'node:fs/promises';
import { InputError } from '../common/errors.js';
import { readInput } from '../costs/input-file.js';
import { size } from './format.js';

const REDRAW_MS = 200;
const CLEAR_LINE = '\r\x1b[K';

/** Gives `read` each file in turn, and names the file in any error. A terminal shows the progress. */
export async function readFiles(
  paths: readonly string[],
  read: (path: string, file: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const progress = process.stderr.isTTY ? new Progress(await sizeOfAll(paths)) : undefined;
  for (const path of paths) {
    try {
      await read(
        path,
        readInput(path, (bytes) => progress?.advance(bytes)),
      );
    } catch (error) {
      throw error instanceof InputError ? new InputError(`${path}: ${error.message}`) : error;
    } finally {
      progress?.clear();
    }
  }
}

/** A pipe has none. */
async function sizeOfAll(paths: readonly string[]): Promise<number> {
  const found = await Promise.all(paths.map((path) => stat(path).catch(() => undefined)));
  return found.reduce((sum, file) => sum + (file?.size ?? 0), 0);
}

class Progress {
  private bytes = 0;
  private drawnAt = -Infinity;

  constructor(private readonly total: number) {}

  advance(bytes: number): void {
    this.bytes += bytes;
    if (performance.now() - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = performance.now();
    const total = this.bytes <= this.total ? ` of ${size(this.total)}` : '';
    process.stderr.write(`${CLEAR_LINE}Read ${size(this.bytes)}${total}`);
  }

  clear(): void {
    process.stderr.write(CLEAR_LINE);
  }
}

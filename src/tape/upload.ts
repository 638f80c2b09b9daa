import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { InputError } from '../common/errors.js';
import { writeAt } from './file-ranges.js';
import { readEntries } from './har/read-entry.js';
import { checkTapeSize } from './limits.js';

export interface EntryCounts {
  readonly entries: number;
  readonly playable: number;
}

/** Saves an upload byte for byte, and reads it through as a replay would. */
export async function saveChecked(har: Readable, path: string): Promise<EntryCounts> {
  const file = await open(path, 'wx', 0o600);
  try {
    let size = 0;
    // Destroying the request would take the connection with it, before the refusal is sent.
    for await (const chunk of har.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      checkTapeSize(size + chunk.length);
      await writeAt(file, chunk, size);
      size += chunk.length;
    }
    await file.sync();
  } catch (error) {
    throw har.readableAborted ? new InputError('the upload was cut short') : error;
  } finally {
    har.resume();
    await file.close();
  }
  const counts = { entries: 0, playable: 0 };
  for await (const { response } of readEntries(createReadStream(path))) {
    counts.entries++;
    if (typeof response !== 'string') counts.playable++;
  }
  return counts;
}

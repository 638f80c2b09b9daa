import { InputError } from '../common/errors.js';
import { MiB } from '../common/limits.js';

/** docs/tapes.md lists these; keep the two in step. */
export const TAPE_LIMITS = {
  tapeBytes: 2_048 * MiB,
  entries: 500_000,
  responseBytes: 64 * MiB,
  /** Room for the largest bodies that we record, which escaping can double. */
  entryJsonBytes: 160 * MiB,
  entryJsonMarks: 1_000_000,
  requestBytes: 8 * MiB,
  requestBytesInAll: 128 * MiB,
  /** Each may take a window of 16 MiB. */
  brotliDecoders: 4,
  nameBytes: 200,
  inUse: 256,
  pendingCalls: 1_024,
  stopGraceMs: 1_000,
} as const;

export function checkTapeSize(bytes: number): void {
  if (bytes > TAPE_LIMITS.tapeBytes) {
    throw new InputError(`a tape may have at most ${TAPE_LIMITS.tapeBytes / MiB} MiB`, 413);
  }
}

export function checkEntryCount(entries: number): void {
  if (entries > TAPE_LIMITS.entries) {
    throw new InputError(`a tape may have at most ${TAPE_LIMITS.entries} entries`, 413);
  }
}

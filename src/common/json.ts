import { InputError } from './errors.js';

/** JSON.parse, but its errors never quote the text, which may hold a password. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const line = text.slice(0, positionOf(error, text)).split('\n').length;
    throw new InputError(`not valid JSON at line ${line}`);
  }
}

/** V8 gives none for a stray character. That one ends the shortest start with the same fault. */
function positionOf(error: unknown, text: string): number {
  if (!isStrayCharacter(error)) {
    const stated = /at position (\d+)/.exec(String(error))?.[1];
    return Math.min(Number(stated ?? Infinity), text.trimEnd().length);
  }
  let [clean, faulty] = [0, text.length];
  while (faulty - clean > 1) {
    const middle = (clean + faulty) >> 1;
    if (hasStrayCharacter(text.slice(0, middle))) faulty = middle;
    else clean = middle;
  }
  return clean;
}

function hasStrayCharacter(text: string): boolean {
  try {
    JSON.parse(text);
    return false;
  } catch (error) {
    return isStrayCharacter(error);
  }
}

function isStrayCharacter(error: unknown): boolean {
  return String(error).endsWith('is not valid JSON');
}

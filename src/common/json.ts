import { InputError } from './errors.js';
import { LIMITS } from './limits.js';
import { lineNumberAt } from './text.js';

/** For JSON from outside. What we stored ourselves is read whatever its size. */
export function parseBoundedJson(text: string): unknown {
  checkJsonSize(text);
  return parseJson(text);
}

/** Parsed, `{},` takes twenty times its length, and a full heap in JSON.parse ends the process. */
export function checkJsonSize(text: string): void {
  if (text.length <= LIMITS.documentContainers) return;
  let [values, containers, isInString] = [0, 0, false];
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (isInString) index += character === '\\' ? 1 : 0;
    else if (character === ',') values++;
    else if (character === '{' || character === '[') containers++;
  }
  checkDocumentSize({ values, containers });
}

export function checkDocumentSize(size: { values: number; containers: number }): void {
  if (size.containers > LIMITS.documentContainers) {
    throw new InputError(`holds more than ${LIMITS.documentContainers} lists and objects`, 413);
  }
  if (size.values > LIMITS.documentValues) {
    throw new InputError(`holds more than ${LIMITS.documentValues} values`, 413);
  }
}

/** JSON.parse, but its errors never quote the text, which may hold a password. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const line = lineNumberAt(text, positionOf(error, text));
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

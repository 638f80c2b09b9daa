// Finds a field's line in a config file, for messages about that field.
import { isAlias, isMap, isNode, isSeq, LineCounter, parseDocument, type Document } from 'yaml';
import { MiB } from '../../common/limits.js';

/** The YAML parser would take many seconds over a larger file, so its messages name no line. */
const MAX_SEARCHED_CHARACTERS = MiB;
const LEADING_FIELD = /^[\w[\].-]+(?=: )/;

/** Puts the line in front of a message that begins with a field, such as `chain.hops[0].name: `. */
export function withLine(message: string, text: string): string {
  const path = LEADING_FIELD.exec(message)?.[0].match(/[^.[\]]+/g);
  if (!path || text.length > MAX_SEARCHED_CHARACTERS) return message;
  const lineCounter = new LineCounter();
  const offset = offsetOf(parseDocument(text, { lineCounter }), path);
  return offset === undefined ? message : `line ${lineCounter.linePos(offset).line}: ${message}`;
}

/** Where the path ends, or else the deepest part of it that the file has. */
function offsetOf(document: Document, path: readonly string[]): number | undefined {
  let node: unknown = document.contents;
  let offset: number | undefined;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => String(key) === step) : undefined;
    const item = isSeq(node) ? node.items[Number(step)] : undefined;
    const start = pair?.key ?? item;
    if (!isNode(start)) break;
    offset = start.range?.[0];
    node = pair ? pair.value : item;
  }
  return offset;
}

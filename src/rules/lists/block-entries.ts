// Finds a block list's entries: its lines, or the items of the one list in its JSON or YAML.
import { InputError } from '../../common/errors.js';
import { parseBoundedJson } from '../../common/json.js';
import { MiB } from '../../common/limits.js';
import { filledLines, isRecord } from '../../common/text.js';
import { afterComments, isJson, isYaml } from './formats.js';

export const BLOCK_LIST_FORMS =
  "the forms that are read are a hosts file, a domain on each line, Adblock filters, dnsmasq's local= and address=, Clash's payload:, and JSON with one list of domains";

export interface Entries {
  readonly entries: Iterable<string>;
  readonly syntax: 'lines' | 'clash';
  readonly warnings: readonly string[];
}

const MAX_LINE_LENGTH = MiB;
const CLASH_START = /^(?:---\s+)?payload *:/;
const KEY_OF_BLOCKS = /domain|host|block|black|den[iy]/i;

export function entriesOf(text: string): Entries {
  const content = afterComments(text);
  if (text.trim() === '') throw new InputError('is empty');
  if (/^<(?:!doctype|html|head|\?xml)/i.test(content)) {
    throw new InputError('is a web page, and no list; download the raw file');
  }
  if (isJson(content)) return jsonEntries(content);
  if (CLASH_START.test(content)) {
    return { entries: clashItems(content.replace(CLASH_START, '')), syntax: 'clash', warnings: [] };
  }
  if (isYaml(content)) throw otherShape('YAML');
  // As in TOML or a script, where each list may be a category that is not to be blocked.
  if (/[:=] *\[ *\n[^]*[:=] *\[ *\n/.test(content)) throw otherShape('a set of lists');
  return { entries: linesOf(text), syntax: 'lines', warnings: [] };
}

function otherShape(format: string): InputError {
  return new InputError(`is ${format} of a shape that is not read; ${BLOCK_LIST_FORMS}`);
}

function* linesOf(text: string): Generator<string> {
  for (const line of filledLines(text, MAX_LINE_LENGTH)) yield line.text.trim();
}

/** Of several lists, some may be categories that pages need, so only a lone one is read. */
function jsonEntries(text: string): Entries {
  let value = parseList(text);
  let key: string | undefined;
  while (isRecord(value)) {
    const [only, other] = Object.entries(value).filter(
      ([, item]) => item && typeof item === 'object',
    );
    if (!only || other) throw otherShape('JSON');
    [key, value] = only;
  }
  if (!Array.isArray(value) || !value.every(isEntry)) throw otherShape('JSON');
  const isInDoubt = key !== undefined && !KEY_OF_BLOCKS.test(key);
  const doubt = `is JSON whose one list was read as domains, though its key does not say so; ${BLOCK_LIST_FORMS}`;
  return { entries: value, syntax: 'lines', warnings: isInDoubt ? [doubt] : [] };
}

function parseList(text: string): unknown {
  // A list that is kept by hand often has comments, and a comma after its last entry.
  const json = text.replace(/^[ \t]*(?:#|\/\/).*/gm, '').replace(/(?<=["\]]),(?=\s*[\]}])/g, '');
  try {
    return parseBoundedJson(json);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${error.message}; ${BLOCK_LIST_FORMS}`);
  }
}

function isEntry(item: unknown): item is string {
  return typeof item === 'string' && item.length <= MAX_LINE_LENGTH;
}

/** Line by line, as the YAML parser would take gigabytes for a long rule set. */
function* clashItems(payload: string): Generator<string> {
  for (const written of linesOf(payload)) {
    const line = written.replace(/(?:^|\s)#.*/, '').trim();
    if (/^-(?:\s|$)/.test(line)) yield unquoted(line.slice(1));
    else if (/^\[.*\]$/.test(line)) yield* flowItems(line.slice(1, -1));
    else if (line) throw otherShape('YAML');
  }
}

function flowItems(items: string): string[] {
  return (items.match(/'[^']*'|"[^"]*"|[^\s,]+/g) ?? []).map(unquoted);
}

function unquoted(item: string): string {
  return item.trim().replace(/^(['"])(.*)\1$/, '$2');
}

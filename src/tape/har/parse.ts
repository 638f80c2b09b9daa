import { InputError } from '../../common/errors.js';
import { isRecord, sniffEncoding } from '../../common/text.js';
import { checkEntryCount } from '../limits.js';
import { FORMAT_VERSION } from './format.js';
import { EntrySplitter } from './splitter.js';

const ZIP_START = Buffer.from('PK\x03\x04');
const GZIP_START = Buffer.from([0x1f, 0x8b]);

/** Gives the members of `log.entries` one by one. Throws an InputError that never quotes the file. */
export async function* parseEntries(file: AsyncIterable<Buffer>): AsyncGenerator<unknown> {
  const splitter = new EntrySplitter();
  let count = 0;
  for await (const text of textOf(file)) {
    for (const entry of splitter.write(text)) {
      if (count === 0) checkFormat(splitter.frame);
      checkEntryCount(count + 1);
      yield parse(entry, `log.entries[${count++}]`);
    }
  }
  if (splitter.isUnfinished) {
    throw new InputError(`the HAR is not valid JSON: it is cut short after ${count} whole entries`);
  }
  checkFormat(splitter.frame);
  const har = parse(splitter.frame, 'the HAR');
  if (!isRecord(har) || !isRecord(har.log) || !Array.isArray(har.log.entries)) {
    throw new InputError('this is no HAR: it has no list at log.entries');
  }
  // A key spelled with escapes hides the list from the splitter.
  yield* har.log.entries;
}

function parse(json: string, what: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    throw new InputError(`${what} is not valid JSON`);
  }
}

async function* textOf(file: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  const decode = (chunk?: Buffer): string => {
    try {
      return decoder?.decode(chunk, { stream: chunk !== undefined }) ?? '';
    } catch {
      throw new InputError('the HAR is not UTF-8 or UTF-16 text; save it as UTF-8');
    }
  };
  for await (const chunk of file) {
    decoder ??= new TextDecoder(encodingOf(chunk), { fatal: true });
    yield decode(chunk);
  }
  if (!decoder) throw new InputError('the HAR is empty');
  yield decode();
}

function encodingOf(start: Buffer): string {
  if ([ZIP_START, GZIP_START].some((magic) => start.subarray(0, magic.length).equals(magic))) {
    throw new InputError('this is an archive; unpack it, or record a .har with content: "embed"');
  }
  return sniffEncoding(start);
}

function checkFormat(frame: string): void {
  const version = Number(/"_shunpikeFormat"\s*:\s*(\d+)/.exec(frame)?.[1] ?? FORMAT_VERSION);
  if (version <= FORMAT_VERSION) return;
  throw new InputError(`the tape is of format ${version}; upgrade Shunpike to read it`);
}

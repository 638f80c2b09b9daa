import { JSONParser, TokenType } from '@streamparser/json';
import { InputError } from '../../common/errors.js';
import { KiB, MiB } from '../../common/limits.js';
import { sniffEncoding } from '../../common/text.js';
import { checkEntryCount, TAPE_LIMITS } from '../limits.js';
import { FORMAT_VERSION } from './format.js';

const ZIP_START = Buffer.from('PK\x03\x04');
const GZIP_START = Buffer.from([0x1f, 0x8b]);

/** Gives the members of `log.entries` one by one. Throws an InputError that never quotes the file. */
export async function* parseEntries(file: AsyncIterable<Buffer>): AsyncGenerator<unknown> {
  const parser = new HarParser();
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
    yield* parser.write(decode(chunk));
  }
  if (!decoder) throw new InputError('the HAR is empty');
  parser.end();
  decode();
}

function encodingOf(start: Buffer): string {
  if ([ZIP_START, GZIP_START].some((magic) => start.subarray(0, magic.length).equals(magic))) {
    throw new InputError('this is an archive; unpack it, or record a .har with content: "embed"');
  }
  return sniffEncoding(start);
}

class HarParser {
  private readonly json = new JSONParser({
    paths: ['$.log.entries.*', '$.log.entries', '$.log._shunpikeFormat'],
    keepStack: false,
    stringBufferSize: 64 * KiB,
  });
  private readonly ready: unknown[] = [];
  private entries = 0;
  private hasEntryList = false;
  private sinceLastEntry = { characters: 0, tokens: 0 };
  private depth = 0;

  constructor() {
    this.json.onToken = ({ token }) => {
      this.sinceLastEntry.tokens++;
      if (token === TokenType.LEFT_BRACE || token === TokenType.LEFT_BRACKET) this.depth++;
      if (token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET) this.depth--;
    };
    this.json.onValue = ({ key, value, stack }) => {
      if (stack.length > 2) this.takeEntry(value);
      else if (key === 'entries') this.hasEntryList = Array.isArray(value);
      else checkFormat(value);
    };
  }

  /** Returns the entries that `text` completes. */
  write(text: string): unknown[] {
    this.sinceLastEntry.characters += text.length;
    try {
      this.json.write(text);
    } catch (error) {
      if (error instanceof InputError) throw error;
      throw new InputError(`the HAR is not valid JSON ${this.place}`);
    }
    this.checkSize();
    return this.ready.splice(0);
  }

  end(): void {
    if (this.depth > 0) throw new InputError(`the HAR is cut short ${this.place}`);
    if (!this.hasEntryList) throw new InputError('this is no HAR: it has no list at log.entries');
  }

  private get place(): string {
    return this.entries > 0 ? `after log.entries[${this.entries - 1}]` : 'before any whole entry';
  }

  private takeEntry(entry: unknown): void {
    checkEntryCount(++this.entries);
    this.ready.push(entry);
    this.sinceLastEntry = { characters: 0, tokens: 0 };
  }

  private checkSize(): void {
    const { characters, tokens } = this.sinceLastEntry;
    const { entryJsonBytes, entryJsonTokens } = TAPE_LIMITS;
    if (characters <= entryJsonBytes && tokens <= entryJsonTokens) return;
    const most = `${entryJsonBytes / MiB} MiB and ${entryJsonTokens} JSON tokens`;
    throw new InputError(`the HAR has a part too large ${this.place}; the limit is ${most}`, 413);
  }
}

function checkFormat(version: unknown): void {
  if (version === FORMAT_VERSION) return;
  throw new InputError(`the tape is not of format ${FORMAT_VERSION}; upgrade Shunpike to read it`);
}

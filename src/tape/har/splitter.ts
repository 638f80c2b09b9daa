// Finds where a HAR's entries begin and end, so that JSON.parse can read them one at a time.
// It judges no syntax itself: every character goes through JSON.parse, in an entry or in the frame.
import { InputError } from '../../common/errors.js';
import { MiB } from '../../common/limits.js';
import { TAPE_LIMITS } from '../limits.js';

const LIST_DEPTH = 3;
const LAST_KEY = /[{,]\s*"(\w+)"\s*:\s*.$/;
const KEY_WINDOW = 256;

/** JSON text that is being gathered. Values cost memory too, so its punctuation is counted. */
class Part {
  text = '';
  marks = 0;

  get isTooLarge(): boolean {
    return this.text.length > TAPE_LIMITS.entryJsonBytes || this.marks > TAPE_LIMITS.entryJsonMarks;
  }
}

export class EntrySplitter {
  private readonly around = new Part();
  /** Set while inside `log.entries`. */
  private entry: Part | undefined;
  private isFirstEntry = true;
  private recent = '';
  private outerKey: string | undefined;
  private depth = 0;
  private isInString = false;
  private isEscaped = false;

  /** The document so far, with an empty list in place of `log.entries`. */
  get frame(): string {
    return this.around.text;
  }

  get isUnfinished(): boolean {
    return this.depth > 0;
  }

  /** Gives the text of each entry that `text` completes. */
  *write(text: string): Generator<string> {
    let taken = 0;
    for (let at = this.nextMark(text, 0); at >= 0; at = this.nextMark(text, at + 1)) {
      const mark = text[at];
      (this.entry ?? this.around).marks++;
      if (this.entry && this.depth === LIST_DEPTH && mark !== '{' && mark !== '[') {
        this.keep(text.slice(taken, at));
        taken = mark === ',' ? at + 1 : at;
        yield* this.endEntry(this.entry, mark === ',');
      }
      if (mark === '}' || mark === ']') this.depth--;
      else if (mark !== ',' && ++this.depth <= LIST_DEPTH) {
        this.keep(text.slice(taken, at + 1));
        taken = at + 1;
        this.noteOpening(mark === '[');
      }
    }
    this.keep(text.slice(taken));
  }

  /** The place of the next bracket, brace or comma that is not in a string; or -1. */
  private nextMark(text: string, from: number): number {
    for (let at = from; at < text.length; at++) {
      const character = text[at];
      if (this.isEscaped) this.isEscaped = false;
      else if (character === '"') this.isInString = !this.isInString;
      else if (this.isInString) this.isEscaped = character === '\\';
      else if ('{}[],'.includes(character as string)) return at;
    }
    return -1;
  }

  private noteOpening(isList: boolean): void {
    const key = LAST_KEY.exec(this.recent)?.[1];
    if (this.depth < LIST_DEPTH) this.outerKey = key;
    else if (isList && this.outerKey === 'log' && key === 'entries') {
      this.entry = new Part();
      this.isFirstEntry = true;
    }
  }

  private *endEntry({ text }: Part, hasNext: boolean): Generator<string> {
    const isEmptyList = this.isFirstEntry && !hasNext && /^[ \t\r\n]*$/.test(text);
    this.isFirstEntry = false;
    this.entry = hasNext ? new Part() : undefined;
    if (!isEmptyList) yield text;
  }

  private keep(text: string): void {
    const part = this.entry ?? this.around;
    part.text += text;
    if (!this.entry) this.recent = (this.recent + text).slice(-KEY_WINDOW);
    if (!part.isTooLarge) return;
    const { entryJsonBytes, entryJsonMarks } = TAPE_LIMITS;
    const what = this.entry ? 'an entry' : 'what lies outside log.entries';
    const max = `${entryJsonBytes / MiB} MiB and ${entryJsonMarks} commas and brackets`;
    throw new InputError(`${what} may have at most ${max}`, 413);
  }
}

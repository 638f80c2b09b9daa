const GRAM = 4;

/** Four characters packed into a small integer, letter case aside. Collisions only cost time. */
function roll(gram: number, charCode: number): number {
  return ((gram << 7) | ((charCode | 0x20) & 0x7f)) & 0xfffffff;
}

function* gramsOf(text: string): Generator<number> {
  let gram = 0;
  for (let index = 0; index < text.length; index += 1) {
    gram = roll(gram, text.charCodeAt(index));
    if (index >= GRAM - 1) yield gram;
  }
}

/** Parts of nearly every URL, which would make poor keys. */
const COMMON_GRAMS = new Set(gramsOf('https://www.com/ http://'));

/**
 * Finds which of many short texts a URL may contain, in one pass over the URL. Each text is indexed
 * under the run of four characters that it shares with the fewest others.
 */
export class LiteralIndex {
  static readonly minLength = GRAM;
  private readonly byGram = new Map<number, number[]>();

  constructor(entries: readonly (readonly [literal: string, value: number])[]) {
    const uses = new Map<number, number>();
    for (const [literal] of entries) {
      for (const gram of gramsOf(literal)) uses.set(gram, (uses.get(gram) ?? 0) + 1);
    }
    const frequency = (gram: number): number =>
      COMMON_GRAMS.has(gram) ? Infinity : (uses.get(gram) ?? 0);
    for (const [literal, value] of entries) {
      const key = [...gramsOf(literal)].reduce((best, gram) =>
        frequency(gram) < frequency(best) ? gram : best,
      );
      const values = this.byGram.get(key) ?? [];
      values.push(value);
      this.byGram.set(key, values);
    }
  }

  /** Adds to `found` the value of every literal in `url`, and perhaps a few more. */
  collect(url: string, found: Set<number>): void {
    if (this.byGram.size === 0) return;
    let gram = 0;
    for (let index = 0; index < url.length; index += 1) {
      gram = roll(gram, url.charCodeAt(index));
      const values = this.byGram.get(gram);
      if (values) for (const value of values) found.add(value);
    }
  }
}

import { MiB } from '../../common/limits.js';
import { sniffEncoding } from '../../common/text.js';

/** Room for the longest URL that the proxy accepts, escaped. */
export const MAX_LINE_LENGTH = 2 * MiB;

/** A text's lines, a batch at a time. A line that is too long is cut a little past the bound. */
export async function* linesOf(file: AsyncIterable<Buffer>): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let unfinished = '';
  for await (const chunk of file) {
    decoder ??= new TextDecoder(sniffEncoding(chunk));
    const lines = decoder.decode(chunk, { stream: true }).split('\n');
    lines[0] = unfinished.length > MAX_LINE_LENGTH ? unfinished : unfinished + lines[0];
    unfinished = lines.pop() ?? '';
    yield lines;
  }
  if (unfinished !== '') yield [unfinished];
}

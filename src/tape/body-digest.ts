import { createHash } from 'node:crypto';
import { NO_BODY } from '../http/exchange.js';

/** RFC 2046 section 5.1.1 allows 70 characters. */
const BOUNDARY = /^multipart\/.*;\s*boundary=(?:"([^"]{1,70})"|([^\s;"]{1,70}))/i;
const IN_PLACE_OF_BOUNDARY = '--\0boundary\0';

/** Identifies a request body. A multipart boundary is left out, as clients pick it at random. */
export class BodyDigest {
  private readonly hash = createHash('sha256');
  private readonly delimiter: Buffer | undefined;
  /** The last bytes seen, which may be the start of a delimiter. */
  private undecided: Buffer = NO_BODY;

  constructor(contentType: string) {
    const [, quoted, bare] = BOUNDARY.exec(contentType) ?? [];
    const boundary = quoted ?? bare;
    this.delimiter = boundary === undefined ? undefined : Buffer.from(`--${boundary}`, 'latin1');
  }

  update(chunk: Buffer): void {
    const { hash, delimiter } = this;
    if (!delimiter) return void hash.update(chunk);
    let rest = Buffer.concat([this.undecided, chunk]);
    for (let at = rest.indexOf(delimiter); at >= 0; at = rest.indexOf(delimiter)) {
      hash.update(rest.subarray(0, at)).update(IN_PLACE_OF_BOUNDARY);
      rest = rest.subarray(at + delimiter.length);
    }
    const decided = Math.max(rest.length - delimiter.length + 1, 0);
    hash.update(rest.subarray(0, decided));
    this.undecided = rest.subarray(decided);
  }

  finish(): string {
    return this.hash.update(this.undecided).digest('hex');
  }
}

export function digestOf(body: Buffer | string, contentType = ''): string {
  const digest = new BodyDigest(contentType);
  digest.update(typeof body === 'string' ? Buffer.from(body) : body);
  return digest.finish();
}

export const EMPTY_DIGEST = digestOf('');

/** In place of a digest, for an entry that had a body but does not hold it. */
export const ANY_BODY = 'any';

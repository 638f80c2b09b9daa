import { InputError } from '../../common/errors.js';

/** The bytes that a `content` or a `postData` holds; undefined if it has no text. */
export function bytesOf(holder: Record<string, unknown>, field: string): Buffer | undefined {
  const { text, encoding } = holder;
  if (text === undefined || text === null || text === '') return undefined;
  if (typeof text !== 'string') throw new InputError(`${field}.text must be a string`);
  if (!isBase64(holder)) {
    if (!encoding || (typeof encoding === 'string' && /^utf-?8$/i.test(encoding))) {
      return Buffer.from(text);
    }
    throw new InputError(`${field}.encoding must be "base64" or absent`);
  }
  // Node would skip what it cannot read, and give wrong bytes.
  if (/[^\w+/=\s-]/.test(text)) throw new InputError(`${field}.text is not base64`);
  return Buffer.from(text, 'base64');
}

export function isBase64({ encoding }: Record<string, unknown>): boolean {
  return typeof encoding === 'string' && encoding.toLowerCase() === 'base64';
}

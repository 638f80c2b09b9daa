// Responses made from a seed, and what the parser must make of them. The tests and the fuzzer share it.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { CUT, WHOLE } from './http1-cases.js';

const SAMPLES = [...WHOLE, ...CUT]
  .map((pieces) => [pieces].flat().join(''))
  .filter(({ length }) => length < 1_000);
const INSERTS = [
  '\r',
  '\n',
  '\r\n',
  ' ',
  '\t',
  ':',
  ',',
  ';',
  '0',
  'f',
  '\0',
  '\xff',
  'HTTP/1.1 ',
  'Content-Length: 3\r\n',
  'Transfer-Encoding: chunked\r\n',
  '',
];

const edit = fc.tuple(fc.nat(), fc.nat(4), fc.constantFrom(...INSERTS));
const applyEdit = (text, [at, removed, inserted]) => {
  const start = at % (text.length + 1);
  return text.slice(0, start) + inserted + text.slice(start + removed);
};

export const mangledResponse = fc
  .tuple(fc.constantFrom(...SAMPLES), fc.array(edit, { maxLength: 5 }))
  .map(([sample, edits]) => edits.reduce(applyEdit, sample));

export const parseOptions = fc.record({
  method: fc.constantFrom('GET', 'GET', 'HEAD'),
  closeEndsHead: fc.boolean(),
  isHttp09: fc.constantFrom(undefined, () => true),
});

/** Feeds `text` in pieces of `size` bytes, then closes. */
export function parse(Parser, text, options, size = Infinity) {
  const result = { heads: [], body: '', trailers: undefined, used: 0, error: undefined };
  const parser = new Parser(
    {
      onHead: (head) => result.heads.push(head),
      onBody: (data) => (result.body += data.toString('latin1')),
      onEnd: (trailers) => (result.trailers = trailers),
    },
    options,
  );
  const bytes = Buffer.from(text, 'latin1');
  try {
    for (let at = 0; at < bytes.length && !parser.isDone; at += size)
      result.used += parser.write(bytes.subarray(at, at + size));
    parser.finish();
  } catch (error) {
    if (error.constructor.name !== 'ParseError') throw error;
    return { ...result, used: undefined, error: error.message };
  }
  return result;
}

/** The result does not depend on the split, and can be sent on as it is. */
export function holdsFor(Parser) {
  return fc.property(
    mangledResponse,
    parseOptions,
    fc.integer({ min: 1, max: 20 }),
    (text, options, size) => {
      const result = parse(Parser, text, options);
      assert.deepEqual(parse(Parser, text, options, size), result);
      for (const [name, value] of [
        ...result.heads.flatMap(({ headers }) => headers),
        ...(result.trailers ?? []),
      ]) {
        assert.match(name, /^[!#$%&'*+.^`|~\w-]+$/);
        assert.match(value, /^[\t -~\x80-\xff]*$/);
      }
      const final = result.heads.find(({ status }) => status >= 200);
      const lengths = final?.headers.filter(([name]) => /^content-length$/i.test(name)) ?? [];
      assert.ok(lengths.length <= 1);
      if (lengths[0] && result.trailers && result.body)
        assert.equal(String(result.body.length), lengths[0][1]);
    },
  );
}

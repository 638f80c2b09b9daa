import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson } from '../../src/common/json.js';

test.each([
  ['a missing comma', '{\n"a": 1\n"b": 2\n}', 3],
  ['a bare word', '{\n"a": 1,\n"b": hunter2\n}', 3],
  ['a comma that ends a list', '[\n1,\n]', 3],
  ['a cut', '{\n"a": [\n1,\n\n', 3],
  ['no text', '', 1],
])('%s is named by its line, and not quoted', (_, text, line) => {
  expect(() => parseJson(text)).toThrow(new RegExp(`^not valid JSON at line ${line}$`));
});

test('a stray character at the start of any line is found there', () => {
  const property = fc.property(fc.jsonValue(), fc.nat(), (value, choice) => {
    const lines = JSON.stringify(value, undefined, 2).split('\n');
    const index = choice % lines.length;
    const damaged = lines.with(index, `@${lines[index]}`).join('\n');
    expect(() => parseJson(damaged)).toThrow(new RegExp(`line ${index + 1}$`));
  });
  fc.assert(property, { seed: 6010 });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matchesStaticAssets } from '../../src/rules/assets.js';
import { compileMatcher, normalizeMatcher } from '../../src/rules/match/matcher.js';
import { STATIC_ASSETS } from '../../src/rules/static-assets.js';

test('the quick test for an asset agrees with STATIC_ASSETS', () => {
  const matches = compileMatcher(normalizeMatcher(STATIC_ASSETS, ''));
  const piece = fc.constantFrom('/', '?', '#', '.', 'a', '.png', '.CSS', '.woff2', '.js', '.pngx');
  const request = fc.record({
    url: fc.array(piece, { maxLength: 5 }).map((pieces) => `https://a.png/${pieces.join('')}`),
    method: fc.constantFrom('GET', 'GET', 'HEAD', 'POST'),
    resourceTypes: fc.constantFrom(['other'], ['other'], ['font'], ['fetch', 'xhr'], []),
  });
  const verdicts = new Set();
  const property = fc.property(request, (input) => {
    expect(matchesStaticAssets(input)).toBe(matches(input));
    verdicts.add(`${input.resourceTypes} ${matches(input)}`);
  });
  fc.assert(property, { seed: 26, numRuns: 2_000 });
  expect([...verdicts]).toEqual(expect.arrayContaining(['other true', 'other false']));
});

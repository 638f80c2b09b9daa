import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { HTTP2_CUT, HTTP2_WHOLE } from './http2-cases.js';
import { startFrameOrigin } from './http2-origin.js';
import { startSite, titleOf, useOracle } from './oracle.js';

const CROSS_ORIGIN = [
  ['access-control-allow-origin', '*'],
  ['access-control-expose-headers', '*'],
];

describeWith(['chromium'], 'odd responses in Chromium', () => {
  const { compare } = useOracle();

  test.each(['fetch', 'navigation'])(
    'of HTTP/2 are the same by %s',
    { timeout: 240_000 },
    async (how) => {
      // An origin for each, since one slip moves its whole site to HTTP/1.1.
      const startCase = async (reply) => {
        const fields = [...reply.fields, ...CROSS_ORIGIN];
        return [titleOf(reply), (await startFrameOrigin(() => ({ ...reply, fields }))).url];
      };
      const cases = await Promise.all([...HTTP2_WHOLE, ...HTTP2_CUT].map(startCase));
      const { oracle, ours, loaded } = await compare(how, (await startSite(true)).url, cases);
      expect(ours).toEqual(oracle);
      expect(loaded).toBeGreaterThan(30);
    },
  );
});

import { defineConfig } from 'vitest/config';
import { SETTINGS } from './vitest.config.js';

/** Files whose outcome depends on Node's version. CI runs them on each Node that it tests. */
const BY_VERSION = [
  // HTTP/1, HTTP/2 and TLS, on both sides.
  'wire/*',
  'upstream/*',
  'bounds/*',
  'odd-replies/{chromium-http2,framing,http2,http2-collection,parser}',
  'access/proxy-port',
  'certs/*',
  'browsers/{fingerprint,other-clients,python-docs}',
  // zstd.
  'blocking/signs',
  'tape/round-trip',
  // The wording of V8's errors.
  'rules/json',
  // Starting and stopping the process, with its threads and V8 flags.
  'cli/daemon',
  'hosting/*',
  'package/*',
];

export default defineConfig({
  test: {
    ...SETTINGS,
    include: BY_VERSION.map((files) => `test/${files}.test.ts`),
  },
});

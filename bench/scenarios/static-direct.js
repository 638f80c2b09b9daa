import { keptAliveLoad } from '../lib/load.js';
import { interleave } from '../lib/rounds.js';
import { pairedRatio } from '../lib/stats.js';
import { atLeast, atMost } from '../lib/targets.js';
import { releasePeer } from '../peers/index.js';
import { SMALL } from '../servers/content.js';
import { withEndProxy } from '../servers/end-proxy.js';
import { CONCURRENCY, rateTable, smallLoad } from './rates.js';

const COOKIES = [
  'sid=7f3a9c1e5b2d4f608a1c3e5f7b9d0246',
  '_ga=GA1.2.123456789.1735000000',
  'cart=%7B%22id%22%3A%22c0ffee15-6a1d-4b7e-9f10-2b3c4d5e6f70%22%7D',
  'lang=en',
];

/** A signed-in Chromium's request for a script. */
const ASSET = {
  ...SMALL,
  path: `${SMALL.path}?v=20250114`,
  fields: [
    'Connection: keep-alive',
    'sec-ch-ua-platform: "Linux"',
    'User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/156.0.0.0 Safari/537.36',
    'sec-ch-ua: "Chromium";v="156", "Not_A Brand";v="24"',
    'sec-ch-ua-mobile: ?0',
    'Accept: */*',
    'Sec-Fetch-Site: same-origin',
    'Sec-Fetch-Mode: no-cors',
    'Sec-Fetch-Dest: script',
    'Referer: https://localhost/products/42?ref=home',
    'Accept-Encoding: gzip, deflate, br, zstd',
    'Accept-Language: en-US,en;q=0.9',
    `Cookie: ${COOKIES.join('; ')}`,
  ].join('\r\n'),
};

export const staticDirect = {
  title: `1 KB with a browser's fields and --static-direct, over ${CONCURRENCY} connections`,
  run: (context) =>
    withEndProxy([context.origin.http1], ({ port, metered }) => {
      const ours = { peer: 'shunpike', endProxyPort: port, flags: ['--static-direct'] };
      return interleave(context, [ours, ...releasePeer(context, ours)], (proxy) =>
        metered(() => keptAliveLoad(proxy, { ...smallLoad(context), nextRequest: () => ASSET })),
      );
    }),
  table: rateTable,
  targets: ({ shunpike, release }) => [
    atLeast('static-direct: rate ÷ the release', pairedRatio(shunpike, release).median, 0.95),
    atMost(
      'static-direct: CONNECTs ÷ connections',
      Math.max(...shunpike.rounds.map(({ connects }) => connects)) / CONCURRENCY,
      0,
    ),
  ],
};

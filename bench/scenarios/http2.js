// h2load knows no proxies, so a relay opens its tunnels. It makes the HTTP/1 load too, through the
// same relay, so that the two rates differ only in the protocol.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { cpuMs } from '../lib/proc.js';
import { interleave } from '../lib/rounds.js';
import { pairedRatio } from '../lib/stats.js';
import { atLeast } from '../lib/targets.js';
import { locate } from '../lib/tools.js';
import { SMALL } from '../servers/content.js';
import { withRelay } from '../servers/relay.js';
import { CONCURRENCY, rateTable } from './rates.js';

const STREAMS = 4;
const OVER_HTTP1 = 'shunpike over HTTP/1';
const SET_UPS = [{ peer: 'shunpike' }, { peer: 'shunpike', id: OVER_HTTP1 }, { peer: 'mitmproxy' }];

async function h2load(proxy, { origin, seconds }) {
  const authority = `${origin.http1.host}:${origin.http1.port}`;
  const shape =
    proxy.id === OVER_HTTP1
      ? ['--h1', '-c', CONCURRENCY]
      : ['-c', CONCURRENCY / STREAMS, '-m', STREAMS];
  return withRelay({ port: proxy.port, tunnelTo: authority }, async (port) => {
    const args = [
      ...shape,
      '-D',
      `${seconds * 1000}ms`,
      `--connect-to=127.0.0.1:${port}`,
      `https://${authority}${SMALL.path}`,
    ];
    const cpuAtStart = cpuMs(proxy.pid);
    const { stdout } = await promisify(execFile)(locate('h2load'), args.map(String));
    const figure = (pattern) => Number(pattern.exec(stdout)?.[1] ?? NaN);
    const done = figure(/(\d+) done/);
    const correct = Math.min(done, figure(/(\d+) 2xx/), figure(/\((\d+)\) data/) / SMALL.size) || 0;
    return {
      correct,
      errors: done > correct ? { 'not a whole 200': done - correct } : {},
      rate: correct / seconds,
      cpuMs: (cpuMs(proxy.pid) - cpuAtStart) / correct,
    };
  });
}

export const http2 = {
  title: `1 KB from an HTTP/2 client, ${CONCURRENCY} at a time`,
  needs: ['h2load'],
  run(context) {
    const specs = SET_UPS.filter(({ peer }) => context.peers.includes(peer));
    return interleave(context, specs, (proxy) => h2load(proxy, context));
  },
  table: rateTable,
  targets: (results) => [
    atLeast(
      'http2: rate ÷ our HTTP/1 rate',
      pairedRatio(results.shunpike, results[OVER_HTTP1]).median,
      0.8,
    ),
  ],
};

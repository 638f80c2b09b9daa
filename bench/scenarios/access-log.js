import { statSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../lib/cleanup.js';
import { keptAliveLoad } from '../lib/load.js';
import { interleave } from '../lib/rounds.js';
import { pairedRatio } from '../lib/stats.js';
import { atLeast } from '../lib/targets.js';
import { rateTable, smallLoad } from './rates.js';

const WITH_LOG = 'shunpike with --access-log';

export const accessLog = {
  title: '1 KB, with a line in the access log for each request',
  run(context) {
    const file = join(tempDir('access-log'), 'access.log');
    const specs = [
      { peer: 'shunpike' },
      { peer: 'shunpike', id: WITH_LOG, flags: ['--access-log', file] },
    ];
    const chosen = specs.filter(({ peer }) => context.peers.includes(peer));
    return interleave(context, chosen, async (proxy) => {
      const result = await keptAliveLoad(proxy, smallLoad(context));
      if (proxy.id === WITH_LOG) await checkWritten(proxy, file);
      return result;
    });
  },
  table: rateTable,
  targets: (results) => [
    atLeast(
      'access-log: rate ÷ rate with none',
      pairedRatio(results[WITH_LOG], results.shunpike).median,
      0.85,
    ),
  ],
};

/** A log that drops its lines would look fast. */
async function checkWritten({ adminUrl }, file) {
  const { droppedLogLines } = await (await fetch(`${adminUrl}/api/health`)).json();
  if (droppedLogLines !== 0 || statSync(file).size === 0)
    throw new Error('the access log lacks lines');
}

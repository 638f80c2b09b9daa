import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../lib/cleanup.js';
import { ShunpikeClient } from 'shunpike';
import { keptAliveLoad } from '../lib/load.js';
import { rssMb } from '../lib/proc.js';
import { number } from '../lib/report.js';
import { interleave, oneByOne } from '../lib/rounds.js';
import { pairedRatio } from '../lib/stats.js';
import { atLeast, under } from '../lib/targets.js';
import { EASYLIST } from '../lib/tools.js';
import { rateTable, smallLoad } from './rates.js';
import { variedRequests } from './rule-set.js';

const WITH_LISTS = 'shunpike with EasyList and EasyPrivacy';
const WITH_POOL = 'shunpike with 100,000 end proxies';
const WITH_HOSTS = 'shunpike with 500,000 hosts';

export const BLOCK_LIST_FLAGS = ['easylist.txt', 'easyprivacy.txt'].flatMap((name) => [
  '--block-list',
  join(EASYLIST, name),
]);

function writeLines(count, lineOf) {
  const file = join(tempDir('list'), 'list.txt');
  writeFileSync(file, `${Array.from({ length: count }, (_, n) => lineOf(n)).join('\n')}\n`);
  return file;
}

/** The members are never dialled. */
export const writePool = () => writeLines(100_000, (n) => `m${n}.invalid,8000,user${n},secret`);
export const writeHosts = () => writeLines(500_000, (n) => `0.0.0.0 h${n}.invalid`);

export const lists = {
  title: '1 KB at varied URLs with block lists; and the start with long lists',
  needs: [EASYLIST],
  async run(context) {
    const load = { ...smallLoad(context), nextRequest: unlistedRequests() };
    const specs = [
      { peer: 'shunpike' },
      { peer: 'shunpike', id: WITH_LISTS, flags: BLOCK_LIST_FLAGS },
    ];
    const rates = await interleave(context, specs, (proxy) => keptAliveLoad(proxy, load));
    const others = [
      { peer: 'shunpike', id: WITH_POOL, flags: ['--upstream', `@${writePool()}`] },
      { peer: 'shunpike', id: WITH_HOSTS, flags: ['--block-list', writeHosts()] },
    ];
    const starts = await oneByOne(context, [...specs, ...others], async (proxy) => {
      if (proxy.id === WITH_LISTS) await checkBlocks(proxy);
      return { startMs: proxy.startMs, restingMb: rssMb(proxy.pid), rounds: [] };
    });
    return Object.fromEntries(
      Object.entries(starts).map(([id, start]) => [id, { ...start, ...rates[id] }]),
    );
  },
  table: (results) =>
    rateTable(results, {
      'Start ms': ({ startMs }) => number(startMs),
      'MB at rest': ({ restingMb }) => number(restingMb),
    }),
  targets(results) {
    const added = (id, figure) => results[id][figure] - results.shunpike[figure];
    return [
      atLeast(
        'lists: rate ÷ rate with none',
        pairedRatio(results[WITH_LISTS], results.shunpike).median,
        0.85,
      ),
      under('lists: added start time ÷ 2 s', added(WITH_LISTS, 'startMs') / 2_000, 1),
      under('lists: added memory ÷ 50 MB', added(WITH_LISTS, 'restingMb') / 50, 1),
      under('pool: added start time ÷ 2 s', added(WITH_POOL, 'startMs') / 2_000, 1),
    ];
  },
};

/** EasyList blocks the generator's folder /assets/ads/. */
function unlistedRequests() {
  const next = variedRequests();
  return () => {
    const { path, size } = next();
    return { path: path.replace('/ads/', '/art/'), size };
  };
}

/** Lists that failed to load would look very fast. */
async function checkBlocks({ adminUrl }) {
  const question = {
    url: 'https://securepubads.g.doubleclick.net/tag/js/gpt.js',
    resourceType: 'script',
  };
  const { action } = await new ShunpikeClient(adminUrl).explain(question);
  if (action !== 'block') throw new Error('the lists block nothing');
}

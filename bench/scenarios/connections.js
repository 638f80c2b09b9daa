import { Connection } from '../lib/connection.js';
import { rssMb } from '../lib/proc.js';
import { number, progress, resultsTable } from '../lib/report.js';
import { oneByOne } from '../lib/rounds.js';
import { atMost } from '../lib/targets.js';
import { SMALL } from '../servers/content.js';
import { realProxies, warmUp } from './memory.js';

const STEPS = [500, 1000, 2000, 3000, 4000, 5000];
const BATCH = 20;

/** The target is Shunpike's alone, so the others stop early rather than hold up the run. */
const timeAllowedMs = (proxy) => (proxy.id === 'shunpike' ? 60_000 : 8_000);

async function measure(proxy, context) {
  await warmUp(proxy, context);
  const deadline = Date.now() + timeAllowedMs(proxy);
  const opened = [];
  const stillOpen = () => opened.filter(({ socket }) => !socket.destroyed).length;
  const openOne = async () => {
    const connection = await Connection.open(proxy, context.origin.http1);
    opened.push(connection);
    await connection.get(SMALL);
    connection.socket.setTimeout(0);
  };

  const rssAt = {};
  try {
    for (const step of STEPS) {
      // Those that a proxy has closed as idle do not count.
      while (stillOpen() < step) {
        if (Date.now() > deadline) throw new Error('out of time');
        const batch = await Promise.allSettled(Array.from({ length: BATCH }, openOne));
        const failed = batch.find(({ status }) => status === 'rejected');
        if (failed) throw failed.reason;
      }
      rssAt[step] = rssMb(proxy.pid);
    }
  } catch (error) {
    progress(`${proxy.id} stopped at ${stillOpen()} open connections: ${error.message}`);
  }
  opened.forEach((connection) => connection.close());
  return { rssAt };
}

const kbEach = (rssAt, from, to) => ((rssAt?.[to] - rssAt?.[from]) * 1000) / (to - from);

export const connections = {
  title: 'Memory (MB) by open connections, each idle after one request',
  run: (context) => oneByOne(context, realProxies(context), (proxy) => measure(proxy, context)),
  table: (results) =>
    resultsTable(results, {
      ...Object.fromEntries(
        STEPS.map((step) => [`At ${number(step)}`, ({ rssAt }) => number(rssAt[step])]),
      ),
      'KB each': ({ rssAt }) => number(kbEach(rssAt, STEPS[0], Object.keys(rssAt).at(-1))),
    }),
  targets({ shunpike }) {
    // Linear growth gives 1 and quadratic growth 2.3; the margin is for garbage not yet collected.
    const ratio = kbEach(shunpike?.rssAt, 3000, 5000) / kbEach(shunpike?.rssAt, 500, 3000);
    return [atMost('connections: cost of each above 3,000 ÷ below', ratio, 1.5)];
  },
};

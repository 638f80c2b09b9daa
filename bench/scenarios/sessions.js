import { readdirSync } from 'node:fs';
import { rssMb } from '../lib/proc.js';
import { number, resultsTable } from '../lib/report.js';
import { oneByOne } from '../lib/rounds.js';
import { atMost, under } from '../lib/targets.js';
import { everyPeer } from '../peers/index.js';

const OPEN = 1_000;
const CYCLES = 10;

async function measure({ pid, adminUrl }) {
  const call = async (method, path, body) => {
    const response = await fetch(`${adminUrl}/api/sessions${path}`, { method, body });
    await response.arrayBuffer();
    if (!response.ok) throw new Error(`${method} was answered ${response.status}`);
  };
  const openAll = async () => {
    for (let n = 0; n < OPEN; n++) await call('POST', '', JSON.stringify({ name: `s${n}` }));
  };
  const closeAll = async () => {
    for (let n = 0; n < OPEN; n++) await call('DELETE', `/s${n}`);
  };
  const descriptors = () => readdirSync(`/proc/${pid}/fd`).length;

  // The client opens its connections with its first calls.
  for (let n = 0; n < 10; n++) await call('GET', '');
  const before = { mb: rssMb(pid), descriptors: descriptors(), at: performance.now() };
  await openAll();
  const opened = { ms: performance.now() - before.at, addedMb: rssMb(pid) - before.mb };
  await closeAll();
  for (let cycle = 1; cycle < CYCLES; cycle++) await openAll().then(closeAll);
  return { ...opened, leaked: descriptors() - before.descriptors };
}

export const sessions = {
  title: `${number(OPEN)} session ports, opened one by one and closed, ${CYCLES} times`,
  run: (context) =>
    oneByOne(
      context,
      everyPeer(context).filter(({ peer }) => peer === 'shunpike'),
      measure,
    ),
  table: (results) =>
    resultsTable(results, {
      'To open, ms': ({ ms }) => number(ms),
      'Added, MB': ({ addedMb }) => number(addedMb, 1),
      'Descriptors left': ({ leaked }) => number(leaked),
    }),
  targets: ({ shunpike }) => [
    under('sessions: time to open ÷ 5 s', shunpike?.ms / 5_000, 1),
    under('sessions: added memory ÷ 50 MB', shunpike?.addedMb / 50, 1),
    atMost('sessions: descriptors left', shunpike?.leaked, 0),
  ],
};

// How long a request is held up while the admin API works at its limits. Bodies are made ahead and
// answers are not parsed, so that this process does not hold up its own requests.
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection } from '../lib/connection.js';
import { number } from '../lib/report.js';
import { oneByOne } from '../lib/rounds.js';
import { atMost } from '../lib/targets.js';
import { EASYLIST } from '../lib/tools.js';
import { SMALL } from '../servers/content.js';
import { BLOCK_LIST_FLAGS, writeHosts, writePool } from './lists.js';

const MAX_DELAY_MS = 250;
const DASHBOARD_CALLS = [
  'chain',
  'requests/block',
  'proxies?limit=6&order=worst&search=user9',
  'sessions',
  'stats',
];

const listOf = (length, itemOf) => Array.from({ length }, (_, n) => itemOf(n));
const chainOf = (label, password) => ({
  hops: [
    { proxyUrl: listOf(100_000, (n) => `http://user${n}:${password}@${label}${n}.invalid:8000`) },
  ],
});

/** Each is `[name, ...calls]`, and a call is `[method, path, body]`. */
function actions() {
  const passthrough = [{ hosts: ['localhost'] }];
  const block = [
    ...listOf(9_000, (n) => ({ regex: `/ads/${n}/[a-z]+\\.gif` })),
    { hosts: listOf(100_000, (n) => `h${n}.invalid`) },
  ];
  return [
    ['A reload of the pool and three lists', ['POST', 'reload']],
    ['PUT of a new pool', ['PUT', 'chain', chainOf('a', 'secret')]],
    ['PUT of the same, masked', ['PUT', 'chain', chainOf('a', '***')]],
    ['GET of the config', ['GET', 'config']],
    ['GET of every end proxy', ['GET', 'proxies']],
    ['The first pick from the pool', ['POST', 'explain', { url: 'https://a.invalid/' }]],
    [
      'PUT of 9,000 patterns and 100,000 hosts',
      ['PUT', 'config', { passthrough, block, chain: chainOf('b', 'secret') }],
    ],
    ['One more rule', ['POST', 'requests/block', { regex: '/one-more/' }]],
    ["The dashboard's calls", ...DASHBOARD_CALLS.map((path) => ['GET', path])],
  ];
}

async function call(adminUrl, [method, path, body]) {
  const response = await fetch(`${adminUrl}/api/${path}`, { method, body });
  if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
  await response.body.pipeTo(new WritableStream());
}

async function longestRequestDuring(connection, work) {
  let isDone = false;
  const startedAt = performance.now();
  const working = work().finally(() => (isDone = true));
  working.catch(() => {});
  let longestMs = 0;
  while (!isDone) {
    const sentAt = performance.now();
    await connection.get(SMALL);
    longestMs = Math.max(longestMs, performance.now() - sentAt);
    await sleep(2);
  }
  await working;
  return { longestMs, tookMs: performance.now() - startedAt };
}

async function measure(proxy, { origin }) {
  const connection = await Connection.open(proxy, origin.http1);
  await connection.get(SMALL);
  const delays = {};
  for (const [name, ...calls] of actions()) {
    const prepared = calls.map(([method, path, body]) => [
      method,
      path,
      body && Buffer.from(JSON.stringify(body)),
    ]);
    delays[name] = await longestRequestDuring(connection, async () => {
      for (const one of prepared) await call(proxy.adminUrl, one);
    });
  }
  connection.close();
  return { delays };
}

export const admin = {
  title: 'The longest request during an admin action, with a pool of 100,000 and long block lists',
  needs: [EASYLIST],
  run(context) {
    const flags = [
      '--upstream',
      `@${writePool()}`,
      ...BLOCK_LIST_FLAGS,
      '--block-list',
      writeHosts(),
    ];
    const rules = { passthrough: [{ hosts: ['localhost'] }] };
    return oneByOne(context, [{ peer: 'shunpike', flags, rules }], (proxy) =>
      measure(proxy, context),
    );
  },
  table: ({ shunpike }) => [
    ['Action', 'Took ms', 'Longest request ms'],
    ...Object.entries(shunpike.delays).map(([name, { tookMs, longestMs }]) => [
      name,
      number(tookMs),
      number(longestMs),
    ]),
  ],
  targets({ shunpike }) {
    const longest = Math.max(...Object.values(shunpike.delays).map(({ longestMs }) => longestMs));
    return [atMost(`admin: longest request ÷ ${MAX_DELAY_MS} ms`, longest / MAX_DELAY_MS, 1)];
  },
};

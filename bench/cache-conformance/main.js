// Runs the public http-cache-tests suite through the built daemon, on loopback.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { startChild } from '../lib/children.js';
import { cleanUp, tempDir } from '../lib/cleanup.js';
import { fetchThrough } from './fetch.js';
import { startOrigin } from './origin.js';
import { report } from './report.js';
import { downloadSuite, importFrom } from './suite.js';

const BIN = join(import.meta.dirname, '../../bin/shunpike.js');
const USAGE = `Usage: node bench/cache-conformance/main.js [options] [FOLDER]

  FOLDER         an unpacked http-cache-tests package; without it, one is fetched from npm
  --no-backoff   empty the chain's backoffStatuses, so that a 5xx may be stored
  --json         print the result of every test`;

const flag = { type: 'boolean' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { 'no-backoff': flag, json: flag, help: flag },
});

function startDaemon() {
  const dir = tempDir('daemon');
  const config = join(dir, 'config.json');
  const chain = values['no-backoff'] ? { hops: [], backoffStatuses: [] } : undefined;
  writeFileSync(config, JSON.stringify({ cache: { mode: 'standard' }, chain }));
  const args = ['--port', '0', '--admin-port', '0', '--data-dir', dir, '--config', config];
  return startChild(process.execPath, [BIN, ...args]).ready();
}

async function run(folder) {
  const { default: suites } = await importFrom(folder, 'tests/index.mjs');
  const { runTests, getResults } = await importFrom(folder, 'client/runner.mjs');
  const origin = await startOrigin(folder);
  try {
    const { proxyUrl } = await startDaemon();
    await runTests(suites, fetchThrough(proxyUrl), false, origin.url, 50);
    return values.json ? JSON.stringify(getResults(), null, 2) : report(suites, getResults());
  } finally {
    origin.close();
    await cleanUp();
  }
}

console.log(values.help ? USAGE : await run(positionals[0] ?? downloadSuite()));

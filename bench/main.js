import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { cleanUp } from './lib/cleanup.js';
import { readOptions } from './lib/options.js';
import { markdownTable, progress, targetsTable } from './lib/report.js';
import { locate } from './lib/tools.js';
import { PEERS } from './peers/index.js';
import { SCENARIOS } from './scenarios/index.js';
import { memoryCeiling, memoryTable } from './scenarios/memory.js';
import { startOrigin } from './servers/origin.js';

function print(title, table) {
  console.log(`\n## ${title}\n\n${markdownTable(table)}`);
}

function save(run) {
  const dir = join(import.meta.dirname, 'results');
  const file = join(dir, `${run.startedAt.replaceAll(':', '-')}.json`);
  mkdirSync(dir, { recursive: true });
  writeFileSync(file, JSON.stringify(run, null, 2));
  return file;
}

async function main() {
  const options = readOptions(Object.keys(SCENARIOS), Object.keys(PEERS));
  const parts = [
    ...options.peers.map((id) => PEERS[id]),
    ...options.only.map((id) => SCENARIOS[id]),
  ];
  ['openssl', 'nginx', ...parts.flatMap((part) => part.needs ?? [])].forEach(locate);

  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const machine = `${cpus().length} × ${cpus()[0].model}, ${memory}, Node ${process.version}`;
  const run = { startedAt: new Date().toISOString(), machine, options, results: {}, targets: [] };
  console.log(`# Benchmark\n\n${machine}. Rounds: ${options.rounds} of ${options.seconds} s.`);

  const origin = await startOrigin(options);
  for (const id of options.only) {
    const scenario = SCENARIOS[id];
    progress(id);
    try {
      const results = await scenario.run({ ...options, origin, scenario: id });
      run.results[id] = results;
      print(scenario.title, scenario.table(results));
      run.targets.push(...scenario.targets(results));
    } catch (error) {
      // One broken scenario should not cost the figures of the others.
      console.log(`\n## ${scenario.title}\n\nFailed: ${error.message}`);
      process.exitCode = 1;
    }
  }

  run.targets.push(memoryCeiling(run.results));
  print('Peak memory (MB)', memoryTable(run.results));
  print('Targets', targetsTable(run.targets));
  progress(`raw figures are in ${save(run)}`);
}

try {
  await main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await cleanUp();
}

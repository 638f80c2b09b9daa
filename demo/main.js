// `npm run demo`: Shunpike between a crawler and a few sites, all on this machine.
import { parseArgs } from 'node:util';
import { setStage } from './stage.js';
import { printTotals, tellStory } from './story.js';
import { trickle } from './trickle.js';

const KEEP_MINUTES = 15;

function readOptions() {
  try {
    return parseArgs({ options: { keep: { type: 'boolean' } } }).values;
  } catch (error) {
    console.error(`${error.message}\nUsage: npm run demo [-- --keep]`);
    process.exit(2);
  }
}

async function run(defer, signal) {
  const { keep = process.stdout.isTTY } = readOptions();
  const stage = await setStage(defer);
  await tellStory(stage, signal);
  await printTotals(stage.proxy);
  console.log(`\nDashboard: ${stage.proxy.adminUrl}`);
  if (!keep) {
    console.log('It closes now, as this is not a terminal. To keep it: npm run demo -- --keep');
    return;
  }
  console.log(`Light traffic keeps it alive for ${KEEP_MINUTES} minutes. Ctrl-C stops sooner.`);
  await trickle(stage, KEEP_MINUTES, signal);
}

const stop = new AbortController();
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => stop.abort());
// A reader such as `head` may leave early.
process.stdout.on('error', () => stop.abort());

const undoings = [];
try {
  await run((undo) => undoings.push(undo), stop.signal);
} catch (error) {
  if (!stop.signal.aborted) {
    console.error(`The demo failed: ${error.message}`);
    process.exitCode = 1;
  }
} finally {
  for (const undo of undoings.reverse()) await undo();
}

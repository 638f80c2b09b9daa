import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import { LIMITS } from '../../dist/common/limits.js';
import { tempDir } from '../support/cleanup.js';
import { runConnection, runCostlyVisit } from './connection.js';
import { spawnDaemon } from './daemon.js';
import { seeded } from './random.js';
import { startServers } from './servers.js';

const HOSTS = 2_000;
const CLIENTS = 24;
const DISTURB_MS = 200;
const RELOAD_MS = 2_000;
const COSTLY_MS = 3_000;
const MIN_COSTLY_ROUNDS = 10;
const MAX_RUN_MS = 1_800_000;
/** A shorter run is all warm-up, so it has no trend, and its peers close their idle connections. */
const FULL_RUN = 50_000;
const MAX_GROWTH = 0.1;

export async function soak({ requests, seed, onProgress = () => {} }) {
  const random = seeded(seed);
  const network = await startServers(random);
  const config = join(tempDir(), 'config.json');
  const writeConfig = () => {
    writeFileSync(join(dirname(config), 'ads.txt'), `/never-asked-${random.below(1e6)}/*\n`);
    const rules = network.rules();
    writeFileSync(
      config,
      JSON.stringify({ ...rules, block: [...rules.block, { list: 'ads.txt' }] }),
    );
  };
  writeConfig();
  const daemon = await spawnDaemon(config);
  // Whatever the first reload and the first admin connection leave open is no leak.
  await daemon.client.reload();
  await sleep(500);
  const baseline = daemon.descriptors();

  const outcomes = {};
  const examples = [];
  const memory = [];
  const deadline = Date.now() + MAX_RUN_MS;
  let sent = 0;
  const isOver = () => sent >= requests || Date.now() > deadline || !daemon.isAlive();
  const run = {
    daemon,
    random,
    trust: createSecureContext({ ca: readFileSync(daemon.caCert) }),
    nextId() {
      if (isOver()) return undefined;
      if (sent % Math.ceil(requests / 100) === 0) memory.push(daemon.megabytes());
      if (sent % Math.ceil(requests / 10) === 0) onProgress(`${sent} sent, ${memory.at(-1)} MB`);
      return ++sent;
    },
    note(outcome, detail) {
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
      if (/^[A-Z]+$/.test(outcome) && examples.length < 5) examples.push(`${outcome} ${detail}`);
    },
  };

  let connections = 0;
  const browse = async () => {
    while (!isOver()) {
      const host = `h${connections++ % HOSTS}.site.localhost`;
      await runConnection(run, random.pick(network.origins).url.replace('localhost', host));
    }
  };
  const disturb = async () => {
    while (!isOver()) {
      network.disturb();
      await Promise.all([daemon.client.setConfig(network.rules()), sleep(DISTURB_MS)]);
    }
  };
  const reloadAndRotate = async () => {
    while (!isOver()) {
      writeConfig();
      await Promise.all([daemon.client.reload(), sleep(RELOAD_MS)]);
      run.note('reloaded');
      const sessions = await daemon.client.listSessions();
      const { name } = random.pick(sessions) ?? {};
      // Its client may close it meanwhile.
      const isRotated = name && (await daemon.client.rotateSession(name).catch(unlessGone));
      if (isRotated) run.note('rotated');
    }
  };
  const costlyVisits = Object.entries(network.costlyVisits);
  const visitCostlySites = async () => {
    // Each must get through once, however fast the run is.
    const isDue = (round) => !isOver() || (round < MIN_COSTLY_ROUNDS && unvisited().length > 0);
    for (let round = 0; isDue(round); round++) {
      for (const [name, visit] of costlyVisits) await runCostlyVisit(run, name, visit, round);
      if (!isOver()) await sleep(COSTLY_MS);
    }
  };
  const unvisited = () => costlyVisits.map(([name]) => name).filter((name) => !outcomes[name]);
  const browsing = Array.from({ length: CLIENTS }, browse);
  await Promise.all([disturb(), reloadAndRotate(), visitCostlySites(), ...browsing]);

  const isFull = requests >= FULL_RUN;
  if (isFull) onProgress('Waiting for idle connections to expire');
  const settledBy = Date.now() + (isFull ? LIMITS.upstreamIdleMs : 0) + 15_000;
  while (daemon.descriptors().length > baseline.length && Date.now() < settledBy) {
    if (!isFull) network.closeConnections();
    await sleep(250);
  }

  const count = (outcome) => outcomes[outcome] ?? 0;
  const complaints = daemon.complaints();
  const checks = [
    [
      'no crash',
      daemon.isAlive() && complaints === '',
      complaints.slice(0, 2_000) || 'no error was logged',
    ],
    [
      'all sent',
      sent === requests,
      `${sent} requests to ${Math.min(connections, HOSTS)} host names`,
    ],
    [
      'most delivered',
      count('200 whole') > 0.6 * requests,
      `${count('200 whole')} whole responses`,
    ],
    ['no wrong body', count('WRONG') === 0, [count('WRONG'), ...examples].join('; ')],
    ['none misrouted', network.misrouted.length === 0, network.misrouted[0] ?? '0'],
    [
      'no cookie on the anonymous hop',
      network.anonymous.asked > 0 && network.anonymous.leaks.length === 0,
      network.anonymous.leaks[0] ?? `0 of ${network.anonymous.asked}`,
    ],
    [
      'ports, rotations and reloads',
      ['session port', 'rotated', 'reloaded'].every(count),
      `${count('session port')}, ${count('rotated')} and ${count('reloaded')}`,
    ],
    [
      'costly sites and fallbacks',
      unvisited().length === 0,
      unvisited().join() || 'all got through',
    ],
    ['none hung', count('HUNG') === 0, String(count('HUNG'))],
    descriptorsReturned(baseline, daemon.descriptors()),
    ...(isFull ? [memoryTrend(memory)] : []),
  ];
  return { outcomes, checks: checks.map(([name, passed, detail]) => ({ name, passed, detail })) };
}

function unlessGone(error) {
  if (error.status !== 404) throw error;
}

function descriptorsReturned(before, after) {
  const left = after.filter((descriptor) => !before.includes(descriptor));
  const detail = [`${before.length} before, ${after.length} after`, ...left.slice(0, 5)];
  return ['descriptors', after.length <= before.length, detail.join('; ')];
}

/** The first quarter is warm-up, in which caches fill to their bounds. */
function memoryTrend(samples) {
  const medians = [1, 2, 3].map((quarter) => {
    const part = samples.slice(
      (samples.length * quarter) / 4,
      (samples.length * (quarter + 1)) / 4,
    );
    return part.sort((a, b) => a - b)[part.length >> 1];
  });
  const isFlat = medians[2] <= medians[0] * (1 + MAX_GROWTH);
  return ['memory is flat', isFlat, `${medians.join(', ')} MB in the last three quarters`];
}

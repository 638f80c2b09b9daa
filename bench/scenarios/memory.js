// What the memory scenarios share, and the summary of peak memory over a whole run.
import { keptAliveLoad } from '../lib/load.js';
import { number } from '../lib/report.js';
import { under } from '../lib/targets.js';
import { everyPeer } from '../peers/index.js';
import { smallLoad } from './rates.js';

const CEILING_MB = 150;

const THROUGHPUT_SCENARIOS = ['small', 'large', 'churn', 'new-host', 'end-proxy', 'http2'];

export const realProxies = (context) => everyPeer(context).filter(({ peer }) => peer !== 'none');

export const warmUp = (proxy, context) =>
  keptAliveLoad(proxy, { ...smallLoad(context), seconds: 0.5 });

/** The highest peak among a peer's set-ups in one scenario, whose ids all start with its name. */
function peakOf(results, peer) {
  const setUps = Object.values(results).filter(({ id }) => id.startsWith(peer));
  return Math.max(...setUps.map(({ peakMb }) => peakMb));
}

export function memoryTable(byScenario) {
  const peers = ['shunpike', 'stock', 'mitmproxy', 'squid'];
  const row = ([id, results]) => [id, ...peers.map((peer) => number(peakOf(results, peer)))];
  return [['Scenario', ...peers], ...Object.entries(byScenario).map(row)];
}

export function memoryCeiling(byScenario) {
  const judged = Object.entries(byScenario).filter(([id]) => THROUGHPUT_SCENARIOS.includes(id));
  const peak = Math.max(...judged.map(([, results]) => peakOf(results, 'shunpike')));
  return under(`memory: highest peak ÷ ${CEILING_MB} MB`, peak / CEILING_MB, 1);
}

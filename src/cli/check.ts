import type { CheckProgress, CheckResult } from '../api/proxies.js';
import { InputError } from '../common/errors.js';
import { withDaemon, type Invocation } from './find-daemon.js';
import { printableJson, table } from './format.js';

const LONG_LIST = 20;

export async function check(
  invocation: Invocation,
  url: string,
  { json }: { json?: boolean },
): Promise<void> {
  const report = await withDaemon(invocation, (client) => client.checkProxies(url, showProgress));
  const { results } = report;
  if (results.length === 0) {
    throw new InputError('the chain has no end proxy to check; give --upstream or --config');
  }
  const working = results.filter(({ ok }) => ok).length;
  console.log(json ? printableJson(report) : describe(results, working));
  if (working === 0) throw new Error('no end proxy got through');
}

function describe(results: CheckResult[], working: number): string {
  const rows = results.map(({ hop, proxyUrl, ok, status, error, latencyMs }) => [
    hop,
    proxyUrl,
    String(status ?? '-'),
    `${latencyMs} ms`,
    ok ? 'ok' : (error ?? 'blocked'),
  ]);
  const listing = table(['Hop', 'End proxy', 'Status', 'Latency', 'Result'], rows);
  return `${listing}\n\n${working} of ${results.length} got through.`;
}

function showProgress({ done, total }: CheckProgress): void {
  if (total < LONG_LIST) return;
  const line = `Checked ${done} of ${total}`;
  if (process.stderr.isTTY) process.stderr.write(done < total ? `\r${line}` : '\r\x1b[K');
  else if (done % Math.ceil(total / 10) === 0 || done === total) console.error(line);
}

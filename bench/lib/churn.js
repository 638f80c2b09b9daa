// Node's own client spends more on a handshake than the proxies do, and would set the rate itself.
// So new connections come from hey.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { cpuMs } from './proc.js';
import { sum } from './stats.js';
import { locate } from './tools.js';

/** hey offers no TLS session, so every request pays for a full handshake. */
export async function newConnectionLoad(via, { site, nextRequest, concurrency, seconds }) {
  const { path, size } = nextRequest();
  const proxy = via.port ? ['-x', `http://127.0.0.1:${via.port}`] : [];
  const load = ['-z', `${seconds}s`, '-c', concurrency, '-disable-keepalive'];
  const args = [...load, ...proxy, `https://${site.host}:${site.port}${path}`].map(String);

  const cpuAtStart = via.pid && cpuMs(via.pid);
  const { stdout } = await promisify(execFile)(locate('hey'), args);
  const figure = (pattern) => Number(pattern.exec(stdout)?.[1] ?? NaN);
  const answered = sum([...stdout.matchAll(/^\s*\[\d+\]\t(.*)/gm)].map(countIn));
  const correct =
    Math.min(figure(/\[200\]\t(\d+) responses/), figure(/Total data:\s+(\d+)/) / size) || 0;
  return {
    correct,
    errors: answered > correct ? { 'not a whole 200': answered - correct } : {},
    rate: correct / figure(/Total:\s+([\d.]+)/),
    p50Ms: 1000 * figure(/50%+ in ([\d.]+)/),
    p99Ms: 1000 * figure(/99%+ in ([\d.]+)/),
    cpuMs: via.pid && (cpuMs(via.pid) - cpuAtStart) / correct,
  };
}

/** A line reads "[status] N responses", or "[N] an error". */
function countIn([line, rest]) {
  return Number((/^(\d+) responses$/.exec(rest) ?? /(\d+)/.exec(line))[1]);
}

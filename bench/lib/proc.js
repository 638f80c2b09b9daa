// CPU and memory of a process with all its descendants, from Linux's /proc.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { sum } from './stats.js';

/** A process or thread may end between being listed and being read. */
function unlessGone(read, fallback) {
  try {
    return read();
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return fallback;
    throw error;
  }
}

const read = (path) => unlessGone(() => readFileSync(`/proc/${path}`, 'utf8'), '');

function statusField(pid, name) {
  return Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(read(`${pid}/status`))?.[1] ?? 0);
}

function tree(root) {
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  const parents = new Map(pids.map((pid) => [pid, statusField(pid, 'PPid')]));
  const from = (pid) => [pid, ...pids.filter((other) => parents.get(other) === pid).flatMap(from)];
  return from(root);
}

/** schedstat counts nanoseconds per thread; the ticks in stat are too coarse for short runs. */
export function cpuMs(root) {
  const threads = tree(root).flatMap((pid) =>
    unlessGone(() => readdirSync(`/proc/${pid}/task`), []).map((tid) => `${pid}/task/${tid}`),
  );
  return sum(threads.map((thread) => Number(read(`${thread}/schedstat`).split(' ')[0]))) / 1e6;
}

const megabytes = (root, field) =>
  (sum(tree(root).map((pid) => statusField(pid, field))) * 1024) / 1e6;

export const rssMb = (root) => megabytes(root, 'VmRSS');

/** The kernel's own high-water mark, which no spike can slip past as it could between samples. */
export const peakRssMb = (root) => megabytes(root, 'VmHWM');

export function resetPeakRss(root) {
  for (const pid of tree(root)) writeFileSync(`/proc/${pid}/clear_refs`, '5');
}

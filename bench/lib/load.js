import { Connection } from './connection.js';
import { cpuMs } from './proc.js';
import { median, percentile } from './stats.js';

/** Collects the time of each correct response, and counts the others by reason. */
export class Tally {
  #latencies = [];
  #errors = {};
  #pid;
  #cpuAtStart;
  #startedAt;
  #loopAtStart;

  constructor(via) {
    this.#pid = via.pid;
    this.#cpuAtStart = via.pid && cpuMs(via.pid);
    this.#startedAt = performance.now();
    this.#loopAtStart = performance.eventLoopUtilization();
  }

  /** `attempt` may resolve to a time of its own, in place of the time that it took. */
  async time(attempt) {
    const start = performance.now();
    try {
      this.#latencies.push((await attempt()) ?? performance.now() - start);
    } catch (error) {
      this.#errors[error.message] = (this.#errors[error.message] ?? 0) + 1;
    }
  }

  finish() {
    const correct = this.#latencies.length;
    return {
      correct,
      errors: this.#errors,
      rate: (correct * 1000) / (performance.now() - this.#startedAt),
      // Near 1, the load generator sets the rate, and only CPU per request tells proxies apart.
      clientBusy: performance.eventLoopUtilization(this.#loopAtStart).utilization,
      p50Ms: median(this.#latencies),
      p99Ms: percentile(this.#latencies, 0.99),
      cpuMs: this.#pid && (cpuMs(this.#pid) - this.#cpuAtStart) / correct,
    };
  }
}

/** A closed loop: each worker sends its next request as soon as its last is answered. */
async function drive(via, seconds, workers) {
  const tally = new Tally(via);
  const deadline = performance.now() + seconds * 1000;
  const loop = async (worker) => {
    while (performance.now() < deadline) await tally.time(worker);
  };
  await Promise.all(workers.map(loop));
  return tally.finish();
}

export async function keptAliveLoad(via, { site, nextRequest, concurrency, seconds }) {
  const connections = [];
  const workers = Array.from({ length: concurrency }, (_, i) => async () => {
    if (connections[i]?.socket.destroyed ?? true) connections[i] = await Connection.open(via, site);
    await connections[i].get(nextRequest());
  });
  try {
    // Handshakes on both sides happen before the clock starts. A lasting failure recurs under it.
    await Promise.allSettled(workers.map((worker) => worker()));
    return await drive(via, seconds, workers);
  } finally {
    connections.forEach((connection) => connection.close());
  }
}

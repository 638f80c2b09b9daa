import { join } from 'node:path';
import { startChild } from '../lib/children.js';

const SCRIPT = join(import.meta.dirname, 'end-proxy-process.js');

/** Runs `use` beside a counting end proxy that reaches `sites` and nothing else. */
export async function withEndProxy(sites, use) {
  const child = startChild(process.execPath, [
    SCRIPT,
    ...sites.map(({ host, port }) => `${host}:${port}`),
  ]);
  try {
    const { port } = await child.ready();
    const totals = async () => (await fetch(`http://127.0.0.1:${port}/totals`)).json();

    /** What `work` resolves to, with the CONNECTs and wire bytes that passed meanwhile. */
    const metered = async (work) => {
      const before = await totals();
      const result = await work();
      const after = await totals();
      return {
        ...result,
        connects: after.connects - before.connects,
        paidBytes: after.bytes - before.bytes,
      };
    };
    return await use({ port, metered });
  } finally {
    await child.stop();
  }
}

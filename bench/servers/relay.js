import { join } from 'node:path';
import { startChild } from '../lib/children.js';

const SCRIPT = join(import.meta.dirname, 'relay-process.js');

/** Runs `use(port)` beside a relay. `settings` are `port`, and `roundTripMs` or `tunnelTo`. */
export async function withRelay(settings, use) {
  const child = startChild(process.execPath, [SCRIPT, JSON.stringify(settings)]);
  try {
    return await use((await child.ready()).port);
  } finally {
    await child.stop();
  }
}

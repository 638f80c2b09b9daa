import type { Socket } from 'node:net';
import { ignore } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';

/** The WebSockets and tunnels that are being relayed as bytes. */
export class Relays {
  private readonly upstreams = new Set<Socket>();

  /** Changes whenever a relay moves a byte. */
  get progress(): number {
    let bytes = 0;
    for (const socket of this.upstreams) bytes += socket.bytesRead + socket.bytesWritten;
    return bytes;
  }

  join(client: Socket, upstream: Socket): void {
    if (client.destroyed || upstream.destroyed) {
      client.destroy();
      upstream.destroy();
      return;
    }
    this.upstreams.add(upstream);
    upstream.once('close', () => this.upstreams.delete(upstream));
    forward(client, upstream);
    forward(upstream, client);
  }
}

function forward(from: Socket, to: Socket): void {
  // A side that has half-closed may still be reading.
  from.allowHalfOpen = true;
  from.on('error', ignore).pipe(to);
  const closeWhenQuiet = (): void =>
    void to.setTimeout(LIMITS.halfClosedIdleMs, () => to.destroy());
  from.once('end', closeWhenQuiet);
  from.once('close', () => {
    if (from.readableEnded && !from.errored) to.destroySoon();
    else to.destroy();
  });
}

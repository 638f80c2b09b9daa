import net from 'node:net';
import { serve } from '../../support/origins.js';

/** Stands between one store and Redis, and fails as a network does. */
export async function startFlakyProxy(redis) {
  let isCut = false;
  let hook;

  const server = net.createServer({ noDelay: true }, (near) => {
    if (isCut) return near.destroy();
    const far = net.connect({ host: '127.0.0.1', port: redis.port, noDelay: true });
    far.on('error', () => {}).on('close', () => near.destroy());
    far.pipe(near);
    near.on('end', () => far.end()).on('close', () => far.end());
    near.on('data', (chunk) => {
      if (hook?.pattern.test(chunk)) {
        const { action } = hook;
        hook = undefined;
        action(near, far);
      }
      far.write(chunk);
    });
  });
  const { port, open } = await serve(server);

  return {
    url: `redis://127.0.0.1:${port}`,
    cut() {
      isCut = true;
      for (const socket of open) socket.destroy();
    },
    restore() {
      isCut = false;
    },
    /** Runs `action` just before the next command that matches goes on to Redis. */
    before(pattern, action) {
      hook = { pattern, action };
    },
    /** The next command that matches is carried out, and the connection breaks in place of its reply. */
    loseReplyTo(pattern) {
      this.before(pattern, (near, far) => {
        far.unpipe(near);
        far.once('data', () => near.destroy()).resume();
      });
    },
  };
}

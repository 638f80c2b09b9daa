import { createClient } from '@redis/client';
import { defer, tempDir } from '../../support/cleanup.js';
import { freePort, startProgram, untilListening } from '../../support/programs.js';

/**
 * A redis-server of the test's own. It writes a snapshot only when told to SAVE, so `restart`
 * brings it back empty, or as it was then.
 */
export async function startRedis({ password, args = [] } = {}) {
  const port = await freePort();
  const settings = ['--bind', '127.0.0.1', '--port', `${port}`, '--dir', tempDir(), '--save', ''];
  const login = password ? ['--requirepass', password] : [];
  let program;

  const redis = {
    port,
    url: `redis://${password ? `:${encodeURIComponent(password)}@` : ''}127.0.0.1:${port}`,
    async start() {
      program = startProgram('redis-server', [...settings, ...login, ...args]);
      await untilListening(port, program);
      await untilLoaded(redis);
    },
    kill: () => program.kill(),
    restart: () => redis.kill().then(redis.start),
    freeze: () => program.child.kill('SIGSTOP'),
    thaw: () => program.child.kill('SIGCONT'),
    async connect() {
      const client = createClient({
        url: redis.url,
        RESP: 2,
        socket: { reconnectStrategy: false },
      });
      defer(() => client.destroy());
      return client.on('error', () => {}).connect();
    },
    async command(...words) {
      const client = await redis.connect();
      return client.sendCommand(words).finally(() => client.destroy());
    },
    storedRules: async () =>
      JSON.parse(await redis.command('HGET', 'shunpike:v1:rules', 'document')),
  };
  await redis.start();
  return redis;
}

async function untilLoaded(redis) {
  for (let tries = 0; tries < 1_000; tries++) {
    if (/^loading:0/m.test(await redis.command('INFO', 'persistence'))) return;
  }
  throw new Error('Redis did not finish loading its snapshot');
}

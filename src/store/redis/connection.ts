// One connection to Redis. The client's own retries and queue are off: they wait without end on a
// frozen server, and send commands long after the caller has been told that they failed.
import { isIP } from 'node:net';
import { createClient, ErrorReply } from '@redis/client';
import { ignore } from '../../common/errors.js';
import type { RedisAddress } from './address.js';
import type { Script } from './script.js';

const DEADLINE_MS = 2_000;
/** Redis refuses a change that is older than this, so one that we gave up on cannot land later. */
export const WRITE_WINDOW_MS = 1_500;

interface Client {
  readonly isReady: boolean;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: () => void): Promise<void>;
  sendCommand(command: string[]): Promise<unknown>;
  destroy(): void;
}

export class RedisConnection {
  private readonly client: Client;
  private readonly dialling = new AbortController();

  constructor({ host, port, isSecure, database, username, password }: RedisAddress) {
    const socket = { host, port, reconnectStrategy: false as const, signal: this.dialling.signal };
    const servername = isIP(host) ? undefined : host;
    this.client = createClient({
      // This protocol lets one connection carry both commands and a subscription.
      RESP: 3,
      socket: isSecure ? { ...socket, tls: true, servername } : socket,
      database,
      username,
      password,
      disableOfflineQueue: true,
      disableClientInfo: true,
      maintNotifications: 'disabled',
    }).on('error', ignore);
  }

  get isOpen(): boolean {
    return this.client.isReady;
  }

  async open(channel: string, onMessage: () => void): Promise<void> {
    await inTime(this.client.connect());
    try {
      await inTime(this.client.subscribe(channel, onMessage));
    } catch (error) {
      // A user who may not subscribe gets by on polling.
      if (!(error instanceof ErrorReply)) throw error;
    }
  }

  async run(script: Script, keys: string[], args: string[]): Promise<unknown> {
    const operands = [String(keys.length), ...keys, ...args];
    try {
      return await inTime(this.client.sendCommand(['EVALSHA', script.sha1, ...operands]));
    } catch (error) {
      if (replyCode(error) !== 'NOSCRIPT') throw error;
      return inTime(this.client.sendCommand(['EVAL', script.source, ...operands]));
    }
  }

  destroy(): void {
    this.client.destroy();
    this.dialling.abort();
  }
}

/** The first word of an error that Redis itself sent, such as WRONGPASS. */
export function replyCode(error: unknown): string | undefined {
  return error instanceof ErrorReply ? error.message.split(' ', 1)[0] : undefined;
}

function inTime<T>(work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(new Error(`no answer in ${DEADLINE_MS / 1000} seconds`));
    // If it was this process that stalled, the answer is waiting, and is read before an immediate.
    const timer = setTimeout(() => setImmediate(giveUp), DEADLINE_MS);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

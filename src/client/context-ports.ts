import { ignore } from '../common/errors.js';
import { Mutex } from '../common/mutex.js';
import type { ShunpikeClient } from './client.js';
import type { OpenSession } from './session.js';
import type { Browser, BrowserContext } from './username-sessions.js';

interface Lease {
  readonly session: OpenSession;
  /** It had a port before its first context, so whoever opened it also closes it. */
  readonly isBorrowed: boolean;
  contexts: number;
}

/** Gives Playwright contexts their session's port, and closes it with the last of them. */
export class ContextPorts {
  private readonly leases = new Map<string, Lease>();
  /** A name that is opened again must wait until its old port has closed. */
  private readonly changing = new Mutex();

  constructor(private readonly client: ShunpikeClient) {}

  async newContext<Options, C extends BrowserContext>(
    browser: Browser<Options, C>,
    name: string,
    options?: Options,
  ): Promise<C> {
    const lease = await this.changing.run(() => this.acquire(name));
    // The daemon may have ended before the browser.
    const release = (): Promise<void> => this.changing.run(() => this.release(lease)).catch(ignore);
    try {
      const { proxy } = lease.session.playwright();
      const context = await browser.newContext({ ...options, proxy } as Options);
      context.once?.('close', () => void release());
      return context;
    } catch (error) {
      await release();
      throw error;
    }
  }

  private async acquire(name: string): Promise<Lease> {
    const known = await this.client.getSession(name).catch(ignore);
    const session = await this.client.openSession({ name });
    const isBorrowed = known?.proxyUrl !== undefined;
    const lease = this.leases.get(name) ?? { session, isBorrowed, contexts: 0 };
    this.leases.set(name, Object.assign(lease, { session, contexts: lease.contexts + 1 }));
    return lease;
  }

  private async release(lease: Lease): Promise<void> {
    if (--lease.contexts > 0) return;
    this.leases.delete(lease.session.name);
    if (!lease.isBorrowed) await lease.session.close();
  }
}

import type { SessionInfo } from '../api/sessions.js';
import { ShunpikeError } from './transport.js';
import { sessionProxy, type ProxySettings } from './username-sessions.js';

interface Client {
  getSession(name: string): Promise<SessionInfo>;
  rotateSession(name: string): Promise<SessionInfo>;
  closeSession(name: string): Promise<void>;
}

/** A session with a proxy port of its own. Whatever is sent to that port is in the session. */
export class OpenSession implements AsyncDisposable {
  readonly name: string;
  readonly proxyUrl: string;
  readonly #client: Client;
  readonly #auth: string | undefined;

  constructor(client: Client, opened: { name: string; proxyUrl: string }, auth?: string) {
    this.name = opened.name;
    this.proxyUrl = opened.proxyUrl;
    this.#client = client;
    this.#auth = auth;
  }

  /**
   * Options for `browser.newContext`. `page.request` runs in Node, which does not know the CA, so
   * certificates are left for the daemon to check. It cannot check those of relayed hosts.
   */
  playwright(): { proxy: ProxySettings; ignoreHTTPSErrors: boolean } {
    const proxy = sessionProxy({ proxyUrl: this.proxyUrl, auth: this.#auth });
    return { proxy, ignoreHTTPSErrors: true };
  }

  /** Options for `browser.createBrowserContext`. */
  puppeteer(): { proxyServer: string; proxyBypassList: string[] } {
    return { proxyServer: this.proxyUrl, proxyBypassList: ['<-loopback>'] };
  }

  /** Its exit and what it has cost. */
  info(): Promise<SessionInfo> {
    return this.#client.getSession(this.name);
  }

  /** Its next request takes a new exit, and its visits start again. */
  async rotate(): Promise<void> {
    await this.#client.rotateSession(this.name);
  }

  /** Closing it twice is no error. */
  close(): Promise<void> {
    return this.#client.closeSession(this.name).catch((error: unknown) => {
      if (!(error instanceof ShunpikeError && error.status === 404)) throw error;
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

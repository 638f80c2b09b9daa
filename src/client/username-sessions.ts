import { SESSION_HOST } from '../common/own-hosts.js';

/** A proxy as Playwright takes it, for a browser or for a context. */
export interface ProxySettings {
  server: string;
  bypass?: string;
  username?: string;
  password?: string;
}

/** Where a daemon's proxy is, and its --auth if it has one. */
export interface ProxyAccess {
  readonly proxyUrl: string;
  readonly auth?: string | undefined;
}

export interface BrowserContext {
  once?(event: 'close', listener: () => void): unknown;
  newPage(): Promise<{ goto(url: string): Promise<unknown>; close(): Promise<void> }>;
}

export interface Browser<Options, C extends BrowserContext> {
  newContext(options?: Options): Promise<C>;
}

/** Proxy settings whose username names a session. */
export function sessionProxy({ proxyUrl, auth }: ProxyAccess, session?: string): ProxySettings {
  const [user, ...password] = auth?.split(':') ?? [];
  // Basic credentials end the username at its first colon.
  if (session?.includes(':')) throw new TypeError("a session's name cannot hold a colon");
  const username = [user, session].filter(Boolean).join('+');
  if (!username) return { server: proxyUrl };
  return { server: proxyUrl, username, password: password.join(':') || 'none' };
}

/**
 * A Playwright context that is one session: it keeps one member of each sticky pool, and shares no
 * upstream connection with any other. Its proxy username turns off the browser's cache, which a
 * port from `openSession` does not.
 */
export async function newSessionContext<Options, C extends BrowserContext>(
  browser: Browser<Options, C>,
  access: ProxyAccess,
  session: string,
  options?: Options,
): Promise<C> {
  const context = await browser.newContext({
    ...options,
    proxy: sessionProxy(access, session),
  } as Options);
  // A browser sends its username only once it has been asked for it. This host always asks.
  const page = await context.newPage();
  await page.goto(`http://${SESSION_HOST}/`);
  await page.close();
  return context;
}

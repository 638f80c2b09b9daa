import { fork, type ChildProcess } from 'node:child_process';
import { withoutBrackets } from '../common/addresses.js';
import type { Options } from '../options/flags.js';
import type { LaunchAnswer, LaunchRequest, Started } from '../options/launch-messages.js';
import type { CacheMode, CacheSettings, DocumentInput } from '../rules/schema.js';
import { ShunpikeClient } from './client.js';
import { ContextPorts } from './context-ports.js';
import { regExpAsText, type WithRegExps } from './regexps.js';
import {
  newSessionContext,
  sessionProxy,
  type Browser,
  type BrowserContext,
  type ProxySettings,
} from './username-sessions.js';

/** The sections of a rules document, and any flag by its camel-case name. */
export interface LaunchOptions
  extends WithRegExps<Omit<DocumentInput, 'cache'>>, Omit<Options, 'cache'> {
  cache?: CacheMode | CacheSettings;
}

/** The same place from src/ and from dist/. */
const ENTRY = new URL('../../dist/cli/launched.js', import.meta.url);
/** As in bin/shunpike.js, so that slow names hold up no other. */
const THREADS = '128';
const START_MS = 60_000;
const STOP_MS = 45_000;

/** Without this, Chromium goes around the proxy for localhost and for link-local addresses. */
const NO_BYPASS = '--proxy-bypass-list=<-loopback>';

/**
 * Starts a daemon in a process of its own, on free ports and with a temporary data folder unless
 * told otherwise. It ends with `close()`, or with this process.
 */
export async function launch(options: LaunchOptions = {}): Promise<LaunchedProxy> {
  const {
    version,
    block,
    passthrough,
    tunnel,
    throttle,
    chain,
    cache,
    $schema,
    warnings,
    ...flags
  } = options;
  if ('upstream' in flags && flags.upstream === undefined) {
    // Taking it for absent would send everything direct.
    throw new Error('upstream: is undefined; is a variable unset?');
  }
  const request: LaunchRequest = {
    flags,
    sections: {
      version,
      block,
      passthrough,
      tunnel,
      throttle,
      chain,
      cache: typeof cache === 'string' ? { mode: cache } : cache,
    },
  };
  // Options hold passwords, so they travel by message and not as arguments.
  const env = { UV_THREADPOOL_SIZE: THREADS, ...process.env };
  const child = fork(ENTRY, { env, execArgv: [], stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const exited = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  const timer = setTimeout(() => child.kill('SIGKILL'), START_MS);
  const answer = await new Promise<LaunchAnswer>((resolve, reject) => {
    child.once('message', resolve).on('error', reject);
    child.send(JSON.parse(JSON.stringify(request, regExpAsText)) as LaunchRequest);
    void exited.then(() => resolve({ error: 'the daemon ended before it was ready' }));
  }).finally(() => clearTimeout(timer));

  if ('started' in answer) {
    if (answer.started.hops?.length === 0) warnOfUndefinedChain(options);
    return new LaunchedProxy(answer.started, options, { child, exited });
  }
  await exited;
  throw new Error(answer.error);
}

/** An option that is given as undefined is usually a variable that was never set. */
function warnOfUndefinedChain(options: LaunchOptions): void {
  const sources = ['chain', 'config', 'redis', 'dataDir'] as const;
  const name = sources.find((source) => source in options && options[source] === undefined);
  if (!name) return;
  process.emitWarning(
    `launch(): ${name} is undefined, so every request goes direct, from your own address; set it, or leave it out`,
    'ShunpikeWarning',
  );
}

/** Firefox passes over Chromium's switches in silence, and would go direct. */
function firefoxPreferences({ hostname, port }: URL): Record<string, unknown> {
  return {
    'network.proxy.type': 1,
    'network.proxy.http': withoutBrackets(hostname),
    'network.proxy.http_port': Number(port || 80),
    'network.proxy.ssl': withoutBrackets(hostname),
    'network.proxy.ssl_port': Number(port || 80),
    'network.proxy.allow_hijacking_localhost': true,
    'network.proxy.allow_bypass': false,
    'network.proxy.failover_direct': false,
    'media.peerconnection.ice.proxy_only': true,
  };
}

interface Running {
  readonly child: ChildProcess;
  readonly exited: Promise<void>;
}

/** A daemon that `launch` started. It is its own client. */
export class LaunchedProxy extends ShunpikeClient implements AsyncDisposable {
  readonly proxyUrl: string;
  /** The path of the CA certificate. */
  readonly caCert: string;
  /** The path of a PEM file of the CA and the public roots, which a tunnelled host needs. */
  readonly caBundle: string;
  /** The CA as Chromium's --ignore-certificate-errors-spki-list takes it. */
  readonly spki: string;
  readonly #auth: string | undefined;
  readonly #running: Running;
  readonly #contextPorts = new ContextPorts(this);

  constructor(started: Started, { auth, adminToken }: LaunchOptions, running: Running) {
    super(started.adminUrl, { token: adminToken, auth });
    this.proxyUrl = started.proxyUrl;
    this.caCert = started.caCert;
    this.caBundle = started.caBundle;
    this.spki = started.spki;
    this.#auth = auth;
    this.#running = running;
  }

  get client(): ShunpikeClient {
    return this;
  }

  /** Options for `chromium.launch`: the proxy, and trust in its CA alone. */
  playwright(): { proxy: ProxySettings; args: string[] } {
    const proxy = sessionProxy({ proxyUrl: this.proxyUrl, auth: this.#auth });
    return { proxy, args: this.#chromiumArgs() };
  }

  /** Options for `puppeteer.launch`. Firefox also needs `acceptInsecureCerts`, or the CA installed. */
  puppeteer(): { args: string[]; extraPrefsFirefox: Record<string, unknown> } {
    return {
      args: [`--proxy-server=${this.proxyUrl}`, NO_BYPASS, ...this.#chromiumArgs()],
      extraPrefsFirefox: firefoxPreferences(new URL(this.proxyUrl)),
    };
  }

  /** A Playwright context with a session of its own, on a port that closes with it. */
  newSessionContext<O, C extends BrowserContext>(
    browser: Browser<O, C>,
    session: string,
    options?: O,
  ): Promise<C> {
    if (session) return this.#contextPorts.newContext(browser, session, options);
    return newSessionContext(
      browser,
      { proxyUrl: this.proxyUrl, auth: this.#auth },
      session,
      options,
    );
  }

  /** Lets requests finish, then removes the temporary folder. */
  async close(): Promise<void> {
    const { child, exited } = this.#running;
    if (child.connected) child.disconnect();
    const timer = setTimeout(() => child.kill('SIGKILL'), STOP_MS);
    await exited;
    clearTimeout(timer);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #chromiumArgs(): string[] {
    return [
      `--ignore-certificate-errors-spki-list=${this.spki}`,
      // WebRTC would otherwise show a page the user's own address.
      '--webrtc-ip-handling-policy=disable_non_proxied_udp',
      '--force-webrtc-ip-handling-policy=disable_non_proxied_udp',
    ];
  }
}

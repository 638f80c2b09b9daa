// Every flag, once. The command line, the environment and launch() all go by this table.

export interface Flag {
  /** What the flag takes, as --help shows it. None for a switch. */
  readonly takes?: string;
  readonly help: string;
  readonly default?: string;
  readonly repeatable?: true;
}

export const FLAGS = {
  port: { takes: 'port', help: "the proxy's port; 0 picks a free one", default: '6010' },
  host: { takes: 'host', help: "the proxy's address", default: '127.0.0.1' },
  adminPort: { takes: 'port', help: "the admin API's and dashboard's port", default: '6011' },
  adminHost: { takes: 'host', help: "the admin API's address", default: '127.0.0.1' },
  dataDir: { takes: 'dir', help: 'rules, usage, cache and tapes', default: '~/.shunpike' },
  caDir: { takes: 'dir', help: 'the generated CA (default: <data-dir>/certs)' },
  caCert: { takes: 'file', help: 'your own CA certificate, with --ca-key' },
  caKey: { takes: 'file', help: "that CA's key, RSA or EC" },
  config: { takes: 'file', help: 'a rules document, JSON or YAML' },
  upstream: { takes: 'proxy', help: 'an end proxy, or @FILE for a pool', repeatable: true },
  scheme: { takes: 'scheme', help: 'for end proxies that name none (default: http)' },
  costPerGb: { takes: 'price', help: 'the price of the --upstream hops' },
  upstreamMaxConnections: { takes: 'n', help: 'open sockets to each --upstream hop' },
  staticDirect: { help: 'fetch static assets direct, from your own address' },
  blockList: {
    takes: 'file',
    help: 'hosts, domains or Adblock filters to block',
    repeatable: true,
  },
  blockNoise: { help: 'block what Chrome and Firefox fetch for themselves' },
  rate: { takes: 'n/s', help: 'requests to each host, assets aside: 2/s, 20/min or 500/h' },
  maxBackoffs: { takes: 'n', help: 'a request makes at most 1 + n attempts' },
  backoffOnConnectError: { help: 'also back off when a connection fails or gets no answer' },
  tries: { takes: 'n', help: 'exits to try on each --upstream before the next' },
  rotate: { takes: 'when', help: 'a new exit for each connection, block or request, or never' },
  learn: { help: 'skip for a while a hop that a host keeps refusing' },
  tunnelFallback: { help: 'relay a host unread once it refuses every exit' },
  cache: { takes: 'mode', help: 'off, standard, aggressive-get or aggressive' },
  cacheMemory: { takes: 'mb', help: "the cache's size in memory", default: '64' },
  cacheDisk: { takes: 'mb', help: "the cache's size on disk", default: '1024' },
  cacheEntry: { takes: 'mb', help: 'the largest body to cache', default: '16' },
  upstreamCa: { takes: 'file', help: 'further roots to trust upstream', repeatable: true },
  insecureUpstream: { help: "do not check origins' certificates" },
  fingerprint: { takes: 'name', help: 'how handshakes look: chrome or node', default: 'chrome' },
  connectTimeout: { takes: 'seconds', help: 'for a dial and its handshakes', default: '15' },
  responseTimeout: { takes: 'seconds', help: 'for response headers', default: '120' },
  spareConnections: {
    takes: 'n',
    help: 'kept open to each end proxy in use; 0 for none',
    default: '4',
  },
  maxConnections: { takes: 'n', help: 'open client connections', default: '20000' },
  sessionPorts: {
    takes: 'from-to',
    help: "the range for sessions' ports (default: any free port)",
  },
  sessionIdle: {
    takes: 'seconds',
    help: 'close a session that has been idle so long; 0 for never',
    default: '3600',
  },
  auth: { takes: 'user:pass', help: 'credentials that proxy clients must give' },
  allowClient: { takes: 'cidr', help: 'addresses that may use the proxy', repeatable: true },
  adminToken: { takes: 'token', help: 'the bearer token for the admin API' },
  allowTarget: { takes: 'cidr', help: 'open a range that the guard refuses', repeatable: true },
  redis: { takes: 'url', help: 'share rules, usage and sessions with other daemons' },
  trace: { help: 'put Proxy-Status and Cache-Status on every response' },
  accessLog: { takes: 'file', help: 'a line of JSON for each request; - for standard output' },
  logLevel: { takes: 'level', help: 'a pino level; debug logs each request', default: 'info' },
} as const satisfies Record<string, Flag>;

export type FlagName = keyof typeof FLAGS;

type ValueOf<F> = F extends { repeatable: true }
  ? string | readonly string[]
  : F extends { takes: 'port' | 'n' | 'mb' | 'seconds' | 'price' }
    ? number | string
    : F extends { takes: string }
      ? string
      : boolean;

/** The flags by their camel-case names, as given and not yet checked. */
export type Options = { -readonly [Name in FlagName]?: ValueOf<(typeof FLAGS)[Name]> };

export function flagFor(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function variableFor(name: string): string {
  return `SHUNPIKE_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import type { Explanation, Question } from '../api/explain.js';
import type { Health } from '../api/health.js';
import type { CheckProgress, CheckReport, Proxies, ProxyPage } from '../api/proxies.js';
import type { ReloadReport } from '../api/reload.js';
import type { SessionInfo, SessionList, SessionOptions } from '../api/sessions.js';
import type { Sites, Stats, Timeline } from '../api/stats.js';
import type { Tape, TapeList, TapeScope } from '../api/tapes.js';
import type { Traffic, TrafficEntry, TrafficQuery } from '../api/traffic.js';
import type {
  CacheMode,
  CacheSettings,
  ChainConfig,
  ChainInput,
  DocumentInput,
  RuleListName,
  RulesDocument,
  ThrottleInput,
  ThrottleRule,
} from '../rules/schema.js';
import type { WithRegExps } from './regexps.js';
import { OpenSession } from './session.js';
import { Transport } from './transport.js';

export interface ClientOptions {
  /** The daemon's --admin-token. */
  readonly token?: string | undefined;
  /** The daemon's --auth, which an open session passes on to Playwright. */
  readonly auth?: string | undefined;
}

export interface VersionedConfig {
  readonly config: RulesDocument;
  /** Give it to `setConfig`, and the change is refused if another has come between. */
  readonly etag: string;
}

/** Drives a running daemon. A refusal rejects with a ShunpikeError. */
export class ShunpikeClient {
  readonly #api: Transport;
  readonly #auth: string | undefined;

  constructor(
    readonly adminUrl = 'http://127.0.0.1:6011',
    { token, auth }: ClientOptions = {},
  ) {
    this.#api = new Transport(adminUrl, token);
    this.#auth = auth;
  }

  /** Only a throttle rule has more than a matcher's fields. */
  addRule(kind: RuleListName, rule: WithRegExps<ThrottleInput>): Promise<ThrottleRule> {
    return this.#api.json('POST', `/api/requests/${kind}`, { json: rule });
  }

  async listRules(kind: RuleListName): Promise<ThrottleRule[]> {
    return (await this.#api.json<{ rules: ThrottleRule[] }>('GET', `/api/requests/${kind}`)).rules;
  }

  removeRule(kind: RuleListName, id: string): Promise<void> {
    return this.#api.json('DELETE', `/api/requests/${kind}/${encodeURIComponent(id)}`);
  }

  clearRules(kind: RuleListName): Promise<void> {
    return this.#api.json('DELETE', `/api/requests/${kind}`);
  }

  getChain(): Promise<ChainConfig> {
    return this.#api.json('GET', '/api/chain');
  }

  setChain(chain: WithRegExps<ChainInput>): Promise<ChainConfig> {
    return this.#api.json('PUT', '/api/chain', { json: chain });
  }

  /** With no chain, all traffic goes direct. */
  clearChain(): Promise<void> {
    return this.#api.json('DELETE', '/api/chain');
  }

  getConfig(): Promise<VersionedConfig> {
    return this.#config('GET');
  }

  setConfig(
    config: WithRegExps<DocumentInput>,
    { etag }: { etag?: string } = {},
  ): Promise<VersionedConfig> {
    return this.#config('PUT', config, etag);
  }

  /** Reads --config and every list again. If it rejects, nothing has changed. */
  reload(): Promise<ReloadReport> {
    return this.#api.json('POST', '/api/reload');
  }

  explain(question: Question | string): Promise<Explanation> {
    const json = typeof question === 'string' ? { url: question } : question;
    return this.#api.json('POST', '/api/explain', { json });
  }

  health(): Promise<Health> {
    return this.#api.json('GET', '/api/health', { tolerating: 503 });
  }

  async caPem(): Promise<string> {
    return text(await this.#api.send('GET', '/api/ca.pem'));
  }

  async caBundlePem(): Promise<string> {
    return text(await this.#api.send('GET', '/api/ca-bundle.pem'));
  }

  openapi(): Promise<Record<string, unknown>> {
    return this.#api.json('GET', '/api/openapi.json');
  }

  stats(): Promise<Stats> {
    return this.#api.json('GET', '/api/stats');
  }

  resetStats(): Promise<void> {
    return this.#api.json('DELETE', '/api/stats');
  }

  /** How each hop does on each host, for requests that are no assets. */
  async sites(): Promise<Sites['sites']> {
    return (await this.#api.json<Sites>('GET', '/api/stats/sites')).sites;
  }

  timeline(): Promise<Timeline> {
    return this.#api.json('GET', '/api/stats/timeline');
  }

  async metrics(): Promise<string> {
    return text(await this.#api.send('GET', '/metrics'));
  }

  /** Opens a proxy port whose traffic is one session. The same name again gives the same port. */
  async openSession(options: SessionOptions | string = {}): Promise<OpenSession> {
    const opened = await this.#api.json<Required<SessionInfo>>('POST', '/api/sessions', {
      json: typeof options === 'string' ? { name: options } : options,
    });
    return new OpenSession(this, opened, this.#auth);
  }

  async listSessions(): Promise<SessionInfo[]> {
    return (await this.#api.json<SessionList>('GET', '/api/sessions')).sessions;
  }

  getSession(name: string): Promise<SessionInfo> {
    return this.#api.json('GET', sessionPath(name));
  }

  /** Its next request takes a new exit, and its visits start again. */
  rotateSession(name: string): Promise<SessionInfo> {
    return this.#api.json('POST', `${sessionPath(name)}/rotate`);
  }

  closeSession(name: string): Promise<void> {
    return this.#api.json('DELETE', sessionPath(name));
  }

  /** Recent requests, newest first. */
  async traffic(
    limit?: number,
    filters: Omit<TrafficQuery, 'limit'> = {},
  ): Promise<TrafficEntry[]> {
    const query = queryOf({ limit, ...filters });
    return (await this.#api.json<Traffic>('GET', `/api/traffic?${query}`)).requests;
  }

  /**
   * Requests as they happen, until the loop is left or `signal` fires. With `ends`, each comes
   * again once it has ended, with its `bytes`.
   */
  async *events({
    signal,
    ends,
  }: { signal?: AbortSignal; ends?: boolean } = {}): AsyncGenerator<TrafficEntry> {
    for await (const line of this.#api.lines('GET', `/api/events?${queryOf({ ends })}`, {
      signal,
    })) {
      if (line.startsWith('data: ')) yield JSON.parse(line.slice('data: '.length)) as TrafficEntry;
    }
  }

  /** All of them, or one page. */
  proxies(page: ProxyPage = {}): Promise<Proxies> {
    return this.#api.json('GET', `/api/proxies?${queryOf(page)}`);
  }

  /** Fetches the head of `url` through every end proxy, which costs a few kilobytes on each. */
  async checkProxies(
    url: string,
    onProgress?: (progress: CheckProgress) => void,
  ): Promise<CheckReport> {
    const call = { json: { url }, headers: { Accept: 'application/x-ndjson' } };
    const results: CheckReport['results'] = [];
    for await (const line of this.#api.lines('POST', '/api/proxies/check', call)) {
      const progress = JSON.parse(line) as CheckProgress;
      results[progress.index] = progress.result;
      onProgress?.(progress);
    }
    return { results };
  }

  getCache(): Promise<CacheSettings> {
    return this.#api.json('GET', '/api/cache');
  }

  setCache(mode: CacheMode): Promise<CacheSettings> {
    return this.#api.json('PUT', '/api/cache', { json: { mode } });
  }

  clearCache(): Promise<void> {
    return this.#api.json('DELETE', '/api/cache');
  }

  async listTapes(): Promise<Tape[]> {
    return (await this.#api.json<TapeList>('GET', '/api/tapes')).tapes;
  }

  recordTape(name: string, scope: TapeScope = {}): Promise<Tape> {
    return this.#api.json('POST', `${tapePath(name)}/record`, { json: scope });
  }

  replayTape(name: string, scope: TapeScope = {}): Promise<Tape> {
    return this.#api.json('POST', `${tapePath(name)}/replay`, { json: scope });
  }

  stopTape(name: string, scope: TapeScope = {}): Promise<Tape> {
    return this.#api.json('POST', `${tapePath(name)}/stop`, { json: scope });
  }

  /** The HAR's bytes, as a stream: a tape may be large. */
  downloadTape(name: string): Promise<Readable> {
    return this.#api.send('GET', tapePath(name));
  }

  /** Takes a HAR as text, bytes, a stream or a parsed object. */
  uploadTape(name: string, har: string | Uint8Array | Readable | { log: object }): Promise<Tape> {
    const isRaw = typeof har === 'string' || har instanceof Uint8Array || har instanceof Readable;
    return this.#api.json('PUT', tapePath(name), isRaw ? { body: har } : { json: har });
  }

  deleteTape(name: string): Promise<void> {
    return this.#api.json('DELETE', tapePath(name));
  }

  async #config(
    method: string,
    json?: WithRegExps<DocumentInput>,
    etag?: string,
  ): Promise<VersionedConfig> {
    const headers = etag ? { 'If-Match': etag } : undefined;
    const response = await this.#api.send(method, '/api/config', { json, headers });
    const config = JSON.parse(await text(response)) as RulesDocument;
    return { config, etag: response.headers.etag ?? '' };
  }
}

function queryOf(parameters: Record<string, string | number | boolean | undefined>): string {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  const pairs = given.map(([key, value]): [string, string] => [key, String(value)]);
  return new URLSearchParams(pairs).toString();
}

function sessionPath(name: string): string {
  return `/api/sessions/${encodeURIComponent(name)}`;
}

function tapePath(name: string): string {
  return `/api/tapes/${encodeURIComponent(name)}`;
}

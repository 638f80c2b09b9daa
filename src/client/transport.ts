import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import type { Problem } from '../api/health.js';
import { codeOf, messageOf } from '../common/errors.js';
import { regExpAsText } from './regexps.js';

/** A refusal by the admin API or, with status 0, a failure to reach it. */
export class ShunpikeError extends Error {
  override readonly name = 'ShunpikeError';

  constructor(
    message: string,
    readonly status: number,
    readonly problem?: Problem,
  ) {
    super(message);
  }
}

export interface ApiRequest {
  readonly json?: unknown;
  readonly body?: string | Uint8Array | Readable;
  readonly headers?: Record<string, string>;
  readonly signal?: AbortSignal | undefined;
  /** An error status whose body is an answer all the same. */
  readonly tolerating?: number;
}

/** A check of a long list is silent until it ends; an event stream has a heartbeat. */
const SILENCE_MS = 600_000;

/** HTTP to the admin API. `fetch` would refuse some ports, and may heed HTTP_PROXY. */
export class Transport {
  readonly #token: string | undefined;

  constructor(
    private readonly adminUrl: string,
    token: string | undefined,
  ) {
    this.#token = token;
  }

  async json<T>(method: string, path: string, call?: ApiRequest): Promise<T> {
    const body = await text(await this.send(method, path, call));
    return (body ? JSON.parse(body) : undefined) as T;
  }

  async *lines(method: string, path: string, call?: ApiRequest): AsyncGenerator<string> {
    let rest = '';
    for await (const chunk of (await this.send(method, path, call)).setEncoding('utf8')) {
      const lines = (rest + String(chunk)).split('\n');
      rest = lines.pop() ?? '';
      yield* lines;
    }
  }

  async send(method: string, path: string, call: ApiRequest = {}): Promise<http.IncomingMessage> {
    const response = await this.request(method, path, call).catch((error: unknown) => {
      if (call.signal?.aborted) throw error;
      const cause = codeOf(error) ?? messageOf(error);
      throw new ShunpikeError(
        `no daemon answers at ${new URL(this.adminUrl).origin} (${cause})`,
        0,
      );
    });
    const status = response.statusCode ?? 0;
    if (status < 300 || status === call.tolerating) return response;
    const body = await text(response);
    const isProblem = response.headers['content-type']?.startsWith('application/problem+json');
    const problem = isProblem ? (JSON.parse(body) as Problem) : undefined;
    throw new ShunpikeError(problem?.detail ?? `the admin API answered ${status}`, status, problem);
  }

  private async request(
    method: string,
    path: string,
    call: ApiRequest,
  ): Promise<http.IncomingMessage> {
    const base = new URL(this.adminUrl);
    const request = (base.protocol === 'https:' ? https : http).request(base, {
      method,
      path: base.pathname.replace(/\/$/, '') + path,
      headers: { ...call.headers, ...(this.#token && { Authorization: `Bearer ${this.#token}` }) },
      signal: call.signal,
      agent: false,
      timeout: SILENCE_MS,
    });
    request.on('timeout', () => request.destroy(new Error('timed out')));
    const body = call.json === undefined ? call.body : JSON.stringify(call.json, regExpAsText);
    if (body instanceof Readable) body.on('error', (error) => request.destroy(error)).pipe(request);
    else request.end(body);
    const [response] = (await once(request, 'response')) as [http.IncomingMessage];
    // From here on, a failure shows in the response.
    request.on('error', (error) => response.destroy(error));
    return response;
  }
}

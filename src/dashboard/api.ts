// The admin API as the page calls it. The token travels in a header, and lasts as long as the tab.
import type { Problem } from '../api/health.js';

const TOKEN_KEY = 'shunpike-token';
const TIMEOUT_MS = 15_000;
/** The Date header counts whole seconds, so a smaller difference says nothing. */
const MIN_SKEW_MS = 3_000;
const MAX_LINE_LENGTH = 2 ** 20;

let token = storage()?.getItem(TOKEN_KEY) ?? undefined;
let skewMs = 0;

/** An error response from the daemon. Any other error means that it did not answer. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    detail: string,
  ) {
    super(detail);
  }
}

interface ApiCall {
  readonly method?: string;
  readonly body?: unknown;
  readonly accept?: string;
  /** Takes the place of the timeout. */
  readonly signal?: AbortSignal;
  /** An error status that comes with an answer all the same. */
  readonly tolerating?: number;
}

export async function send(path: string, call: ApiCall = {}): Promise<Response> {
  const response = await fetch(`api/${path}`, {
    method: call.method,
    body: JSON.stringify(call.body),
    headers: { Accept: call.accept ?? '*/*', ...(token && { Authorization: `Bearer ${token}` }) },
    signal: call.signal ?? AbortSignal.timeout(TIMEOUT_MS),
  });
  const skew = Date.parse(response.headers.get('Date') ?? '') - Date.now();
  skewMs = Math.abs(skew) > MIN_SKEW_MS ? skew : 0;
  if (response.ok || response.status === call.tolerating) return response;
  // An error that is no problem document comes from something in between, and rejects here.
  const problem = (await response.json()) as Problem;
  throw new ApiError(response.status, problem.detail);
}

export async function json<T>(path: string, call?: ApiCall): Promise<T> {
  return (await (await send(path, call)).json()) as T;
}

/** The whole lines of an answer that streams, as many at a time as have come. */
export async function* linesOf({ body }: Response): AsyncGenerator<string[]> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = '';
  while (reader && unfinished.length < MAX_LINE_LENGTH) {
    const { done, value } = await reader.read();
    if (done) return;
    const lines = (unfinished + value).split('\n');
    unfinished = lines.pop() ?? '';
    yield lines;
  }
}

export function reasonFor(error: unknown): string {
  return error instanceof ApiError ? error.message : 'The daemon did not answer.';
}

export function isRefusal(error: unknown, status: number): boolean {
  return error instanceof ApiError && error.status === status;
}

/** The time by the daemon's clock, which may be on another machine. */
export function daemonNow(): number {
  return Date.now() + skewMs;
}

export function hasToken(): boolean {
  return token !== undefined;
}

export function setToken(value: string | undefined): void {
  token = value;
  if (value) storage()?.setItem(TOKEN_KEY, value);
  else storage()?.removeItem(TOKEN_KEY);
}

/** A browser that blocks cookies throws when sessionStorage is accessed. */
function storage(): Storage | undefined {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}

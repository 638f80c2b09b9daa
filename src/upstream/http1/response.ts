// What a request's response may look like, and what it says about its connection. Pure.
import { LIMITS } from '../../common/limits.js';
import type { Exchange } from '../../http/exchange.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import type { ParseOptions } from './parser/response-parser.js';

/** As in Chromium: on another port, an answer with no head is likely from another protocol. */
export function parseOptionsFor({ method, target }: Exchange, hasAnswered: boolean): ParseOptions {
  const isPlain = target.scheme === 'http';
  return {
    method,
    closeEndsHead: isPlain,
    isHttp09: (start) =>
      !hasAnswered && (target.port === (isPlain ? 80 : 443) || (isPlain && /^icy/i.test(start))),
  };
}

/** Stops a little short of the time that the origin announces, to avoid the race with its close. */
export function idleTimeAllowed(headers: HeaderList): number {
  const seconds = /timeout=(\d+)/i.exec(headerValue(headers, 'keep-alive') ?? '')?.[1];
  if (!seconds) return LIMITS.upstreamIdleMs;
  return Math.min(Math.max(Number(seconds) * 1000 - 1000, 500), LIMITS.upstreamIdleMs);
}

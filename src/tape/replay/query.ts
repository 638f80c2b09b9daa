import type { Exchange } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { RetryBufferBudget } from '../../http/request-body.js';
import { ANY_BODY, digestOf, EMPTY_DIGEST } from '../body-digest.js';
import { PIECE_BYTES } from '../file-ranges.js';
import { RequestCopy, type SentBody } from '../request-copy.js';
import { urlOfExchange } from '../urls.js';
import type { Query } from './replay-index.js';

const FORM = /^application\/x-www-form-urlencoded/i;

/** Reads the request to its end, and says what to look for. */
export async function queryOf(exchange: Exchange, retryBudget: RetryBufferBudget): Promise<Query> {
  return {
    method: exchange.method,
    url: urlOfExchange(exchange),
    digests: exchange.body ? digestsOf(await readBody(exchange, retryBudget)) : [EMPTY_DIGEST],
    range: headerValue(exchange.headers, 'range'),
  };
}

function readBody(exchange: Exchange, retryBudget: RetryBufferBudget): Promise<SentBody> {
  return new Promise((resolve, reject) => {
    const copy: RequestCopy = new RequestCopy(exchange, retryBudget, () => {
      resolve(copy.sent());
      copy.release();
    });
    exchange.cancellation.subscribe(() => {
      copy.release();
      reject(ProxyError.clientGone());
    });
    exchange.body?.sendTo(copy);
  });
}

function digestsOf({ digest = EMPTY_DIGEST, bytes, contentType }: SentBody): string[] {
  if (!bytes || bytes.length > PIECE_BYTES || !FORM.test(contentType)) return [digest, ANY_BODY];
  // An entry that lists only a form's fields cannot say how they were escaped.
  return [digest, digestOf(new URLSearchParams(bytes.toString()).toString()), ANY_BODY];
}

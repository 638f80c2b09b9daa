// What a client is told when the tape has no answer.
import type { Exchange } from '../../http/exchange.js';
import { ProxyError } from '../../http/proxy-error.js';
import type { Unplayable } from '../har/read-response.js';
import { shortened, type ReplayIndex, type Query } from './replay-index.js';

const REASONS: Record<Unplayable | 'not-modified', string> = {
  failed: 'failed when it was recorded',
  'no-body': 'was saved without its body; export the HAR with its content embedded',
  'not-modified': 'is a 304 with no body; record again with an empty browser cache',
};

export function missOf(tape: string, query: Query, index: ReplayIndex): ProxyError {
  const request = `${query.method} ${shortened(query.url)}`;
  const missing = `the tape "${tape}" has no answer to ${request}`;
  return new ProxyError('not-on-tape', `${missing}; ${describeNearest(query, index)}`);
}

function describeNearest(query: Query, index: ReplayIndex): string {
  const nearest = index.nearest(query.url);
  if (!nearest) return 'the tape is empty';
  const fault = index.find(query) ? 'not-modified' : index.whyUnplayable(query);
  if (fault) return `the entry for it ${REASONS[fault]}`;
  const named = `the nearest entry is ${nearest.method} ${nearest.url}`;
  const looksTheSame = nearest.url === query.url && nearest.method === query.method;
  return looksTheSame ? `${named}, with another request body or range` : named;
}

export function unsupportedOf(tape: string, { kind, target }: Exchange): ProxyError {
  const what = kind === 'upgrade' ? 'a WebSocket or other upgrade' : 'a tunnel';
  const message = `the tape "${tape}" is replaying, and cannot hold ${what} to ${target.authority}`;
  return new ProxyError('not-on-tape', message);
}

import type { Exchange } from '../../http/exchange.js';
import type { HeaderList } from '../../http/headers.js';
import type { Target } from '../../http/target.js';

/** All that rules can see of a request. */
export interface MatchInput {
  readonly url: string;
  /** For an upgrade: the URL with ws: or wss:, as the page wrote it. Patterns may match either. */
  readonly webSocketUrl?: string | undefined;
  readonly host: string;
  readonly method: string;
  readonly resourceTypes: readonly string[];
  readonly headers: HeaderList;
  /** A GET or HEAD with no body and no upgrade. Only those can take an anonymous hop. */
  readonly isSimpleFetch: boolean;
}

export function matchInputOf(exchange: Exchange): MatchInput {
  const { kind, url, target, method, resourceTypes, headers, body } = exchange;
  return {
    url,
    webSocketUrl: kind === 'upgrade' ? url.replace('http', 'ws') : undefined,
    host: target.name,
    method,
    resourceTypes,
    headers,
    isSimpleFetch: kind === 'request' && !body && (method === 'GET' || method === 'HEAD'),
  };
}

/** What `tunnel` rules see of a CONNECT. */
export function connectInputOf({ origin, name }: Target): MatchInput {
  return {
    url: origin,
    host: name,
    method: 'CONNECT',
    resourceTypes: [],
    headers: [],
    isSimpleFetch: false,
  };
}

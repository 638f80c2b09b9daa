// Takes the end of each intercepted request, and has its client bounced if the host is to be relayed.
import { copyOf } from '../../common/text.js';
import { bounceFor, bounceReply } from '../../http/bounce.js';
import { clientKeyOf, type Bounce, type Exchange, type Reply } from '../../http/exchange.js';
import { isNamed, type Header } from '../../http/headers.js';
import { ProxyError } from '../../http/proxy-error.js';
import { matchInputOf } from '../../rules/match/input.js';
import type { PlannedRequest } from '../planned-request.js';
import type { AttemptResult } from '../sender.js';
import { isChallenge } from '../verdict.js';
import type { Position } from '../visit/exit.js';
import type { Fallback, Fallbacks, Relay } from './fallbacks.js';
import { FirstAnswers } from './guess.js';
import { countRefusal, dropRefusal } from './measure.js';
import { isRelaying } from './phase.js';
import { isRefusedEverywhere, relayPositionOf } from './refusal.js';

const MAX_TEXT_LENGTH = 512;
const INITIATOR_FIELDS = ['origin', 'referer', 'sec-fetch-site'];

/** If the request falls back: the reply for its client, and where the relay will leave from. */
export function reviewForFallback(
  fallbacks: Fallbacks,
  request: PlannedRequest,
  results: readonly AttemptResult[],
  answer: AttemptResult,
): { reply: Reply; position: Position } | undefined {
  const { exchange, traits, chain, takesChain } = request;
  const { outcome, sign } = answer;
  if (!takesChain || !chain.tunnelFallback || outcome instanceof ProxyError) return undefined;
  if (exchange.kind === 'tunnel' || clientKeyOf(exchange) === undefined) return undefined;

  const known = fallbacks.find(exchange);
  const isRelayed = isRelaying(known?.phase);
  // An asset begins no fallback, but joins one that has begun.
  const isAsset = traits.isAsset || traits.isPrefetch;
  if (isAsset && !isRelayed && known?.phase?.name !== 'retesting') return undefined;
  if (sign === undefined) {
    if (known && !isAsset)
      fallbacks.apply(known, { kind: 'admitted', path: traits.pathHash, isPage: traits.isPage });
    return undefined;
  }
  if (!isRefusedEverywhere(results, exchange.method)) return undefined;
  const position = isRelayed ? known?.relay?.position : relayPositionOf(request, results);
  const fallback = known ?? newFallback(exchange);
  const bounce = position && possibleBounce(fallbacks, fallback, exchange);
  if (!bounce) return undefined;

  if (!isRelayed) fallback.relay = relayOf(request, results, position, { outcome, sign });
  fallbacks.keep(exchange, fallback);
  fallbacks.apply(fallback, {
    kind: 'refused',
    path: traits.pathHash,
    askedAt: request.startedAt,
    isBrowser: exchange.tlsClient?.kind.isBrowser === true,
    challengedAt: placeOfChallenge(answer),
  });
  if (!isRelaying(fallback.phase)) return undefined;

  countRefusal(exchange.method, outcome, fallback.relay?.firstAnswers);
  if (bounce === 'next-time') {
    // Its next request may be a long time coming.
    fallbacks.apply(fallback, { kind: 'used' });
    return { reply: { ...outcome, bounce }, position };
  }
  dropRefusal(outcome, fallback.relay?.firstAnswers);
  answer.record.outcome = 'tunnel-fallback';
  return { reply: bounceReply(exchange, bounce), position };
}

/** For a request that has waited in a queue: every hop would refuse it, and delay the relay. */
export function bounceIfRelayed(
  fallbacks: Fallbacks,
  { exchange, traits, takesChain }: PlannedRequest,
): Reply | undefined {
  const mayBounce = takesChain && exchange.kind === 'request' && !traits.isAsset;
  const fallback = mayBounce ? fallbacks.relaying(exchange) : undefined;
  const bounce = fallback && possibleBounce(fallbacks, fallback, exchange);
  if (!bounce || bounce === 'next-time') return undefined;
  if (fallback.relay?.firstAnswers) fallback.relay.firstAnswers.bounced++;
  return bounceReply(exchange, bounce);
}

function possibleBounce(
  { observer }: Fallbacks,
  fallback: Fallback,
  exchange: Exchange,
): Bounce | undefined {
  if (!observer || observer.isTaped(exchange.session)) return undefined;
  // A relay's session is that of its CONNECT.
  const isSessionHidden = exchange.session !== fallback.session;
  const bounce = isSessionHidden ? undefined : bounceFor(exchange);
  if (!bounce)
    observer.onUnable(fallback, isSessionHidden ? 'session-header' : 'no-second-request');
  return bounce;
}

function placeOfChallenge(answer: AttemptResult): string | undefined {
  const { hop, exit, isFurtherTry } = answer.egress;
  if (!isChallenge(answer)) return undefined;
  return isFurtherTry ? `${hop.name} ${exit?.key}` : hop.name;
}

function newFallback({ target, tlsClient }: Exchange): Fallback {
  return {
    origin: target.origin,
    host: target.name,
    session: tlsClient?.session,
    client: tlsClient?.kind.name ?? '',
    phase: undefined,
    relay: undefined,
  };
}

function relayOf(
  { exchange, visitor, site, traits }: PlannedRequest,
  results: readonly AttemptResult[],
  position: Position,
  { outcome, sign }: { outcome: Reply; sign: string },
): Relay {
  // Only HTTP/1 has a reason phrase. A WebSocket says nothing of its client's other connections.
  const isHttp1 =
    exchange.kind === 'request' && (!exchange.isHttp2 || outcome.reason !== undefined);
  const shortened = (text: string): string => copyOf(text.slice(0, MAX_TEXT_LENGTH));
  const headers = INITIATOR_FIELDS.flatMap((name): Header[] => {
    const field = exchange.headers.find((header) => isNamed(header, name));
    return field ? [[name, shortened(field[1])]] : [];
  });
  return {
    position,
    visitorKey: visitor.key,
    visitSite: site,
    input: {
      ...matchInputOf(exchange),
      url: shortened(exchange.url),
      webSocketUrl: undefined,
      headers,
    },
    sign,
    exitLabel: results.find(({ egress }) => egress.exit === position.exit)?.record.exit,
    isHttp1,
    firstAnswers: new FirstAnswers({ isPage: traits.isPage, isHttp1 }),
  };
}

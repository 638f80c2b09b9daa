// What a request takes on the wire, as a vendor bills it. A HAR has none of the handshakes and
// framing, which are most of a small crawl, so this follows the connections that the daemon would open.
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import type { EndProxy } from '../../common/end-proxy.js';
import { KiB, LIMITS } from '../../common/limits.js';
import type { Exchange } from '../../http/exchange.js';
import { headerValue, listTokens, serializeHead, type HeaderList } from '../../http/headers.js';
import { toHttp2Fields } from '../../http/http2-headers.js';
import { loginFields, requestHead } from '../../upstream/http1/request.js';
import { idleTimeAllowed } from '../../upstream/http1/response.js';
import { CONNECTIONS_PER_CLIENT } from '../../upstream/pools.js';
import type { Recorded } from './recording.js';

/** Both ways together. */
const BYTES = {
  connect: 150,
  /** TLS 1.3 and two session tickets. */
  handshake: 1_300,
  /** A typical public site's. A handshake that is resumed has none, but sends a ticket. */
  certificates: 2_200,
  ticket: 250,
  /** ML-KEM's, in a handshake that is made to be Chrome's. */
  hybridKeyShares: 2_300,
  http2Preface: 200,
  http2Frame: 9,
  tlsRecord: 22,
};
const RECORD_PAYLOAD = 16 * KiB;

interface Connection {
  busyUntil: number;
  idleMs: number;
  readonly sent: FieldTable;
  readonly received: FieldTable;
}

export class Wire {
  private readonly pools = new LRUCache<string, Connection[]>(
    atMost(LIMITS.idleUpstreamConnections),
  );
  private now = 0;

  constructor(private readonly offersHybridKeys: boolean) {}

  /** Requests with the same `route` share their connections to an origin. */
  carry(recorded: Recorded, route: string, proxy: EndProxy | undefined): number {
    const { exchange, answer, startedAt, ms } = recorded;
    if (!Number.isNaN(startedAt)) this.now = startedAt;
    const key = `${route}\n${exchange.target.origin}`;
    const earlier = this.pools.get(key);
    const open = earlier?.filter(({ busyUntil, idleMs }) => this.now < busyUntil + idleMs) ?? [];
    const reused = exchange.kind === 'upgrade' ? undefined : this.pick(open, recorded);
    const connection = reused ?? newConnection();
    connection.busyUntil = Math.max(connection.busyUntil, this.now + ms);
    connection.idleMs = idleTimeAllowed(answer?.headers ?? []);

    const closes = listTokens(headerValue(answer?.headers ?? [], 'connection')).includes('close');
    const others = open.filter((other) => other !== connection);
    this.pools.set(key, closes || exchange.kind === 'upgrade' ? others : [connection, ...others]);
    // Connections that open side by side have no ticket yet.
    const isResumed = earlier !== undefined && open.length === 0;
    const opening = reused ? 0 : this.openingBytes(recorded, proxy, isResumed);
    return opening + exchangeBytes(recorded, connection, proxy);
  }

  private openingBytes(
    { exchange, isMultiplexed }: Recorded,
    proxy: EndProxy | undefined,
    isResumed: boolean,
  ): number {
    if (exchange.target.scheme === 'http') return 0;
    return (
      (proxy ? BYTES.connect + loginFields(proxy).flat().join(': ').length : 0) +
      BYTES.handshake +
      (this.offersHybridKeys ? BYTES.hybridKeyShares : 0) +
      (isResumed ? BYTES.ticket : BYTES.certificates) +
      (isMultiplexed ? BYTES.http2Preface : 0)
    );
  }

  private pick(open: Connection[], recorded: Recorded): Connection | undefined {
    const idle = open.find(({ busyUntil }) => busyUntil <= this.now);
    // A HAR's times are rough, so requests that followed each other may seem to overlap.
    const opensNone =
      recorded.isMultiplexed ||
      recorded.wasOnOpenConnection ||
      open.length >= CONNECTIONS_PER_CLIENT;
    return idle ?? (opensNone ? open.at(-1) : undefined);
  }
}

function newConnection(): Connection {
  return { busyUntil: -Infinity, idleMs: 0, sent: new FieldTable(), received: new FieldTable() };
}

function exchangeBytes(
  { exchange, answer, sizes, isMultiplexed }: Recorded,
  { sent, received }: Connection,
  proxy: EndProxy | undefined,
): number {
  const isSecure = exchange.target.scheme === 'https';
  const overhead = (isSecure ? BYTES.tlsRecord : 0) + (isMultiplexed ? BYTES.http2Frame : 0);
  const framed = (head: number, body: number): number =>
    head +
    body +
    overhead * Math.ceil((head + body) / RECORD_PAYLOAD) +
    (isMultiplexed && body > 0 ? overhead : 0);

  const head = isMultiplexed
    ? sent.encode(withPseudoFields(exchange))
    : requestHead(exchange, isSecure ? undefined : proxy).length;
  const up = framed(head, sizes.uploadBytes);
  if (!answer || sizes.includesHead) return up + framed(0, sizes.downloadBytes);
  const answerHead = isMultiplexed
    ? received.encode(answer.headers)
    : serializeHead('HTTP/1.1 200 OK', answer.headers).length;
  return up + framed(answerHead, sizes.downloadBytes);
}

function withPseudoFields({ method, path, headers }: Exchange): HeaderList {
  return [[':method', method], [':path', path], ...headers];
}

const TABLE_BYTES = 4_096;
const TABLE_ENTRY_OVERHEAD = 32;
/** What Huffman coding leaves of a field. */
const CODED_SHARE = 0.75;
/** nghttp2 sends these whole each time. */
const UNINDEXED =
  /^(:path|age|authorization|content-length|etag|if-(modified-since|none-match)|location|set-cookie)$/;

/** HPACK (RFC 7541), for its sizes alone: a field that was sent lately takes one byte. */
class FieldTable {
  private readonly fields = new LRUCache<string, true>({
    maxSize: TABLE_BYTES,
    sizeCalculation: (_, field) => field.length + TABLE_ENTRY_OVERHEAD,
  });

  encode(headers: HeaderList): number {
    let bytes = 0;
    for (const [name, values] of Object.entries(toHttp2Fields(headers))) {
      const value = String(values);
      const field = name + value;
      bytes += this.fields.has(field) ? 1 : 2 + value.length * CODED_SHARE;
      if (!UNINDEXED.test(name)) this.fields.set(field, true);
    }
    return Math.round(bytes);
  }
}

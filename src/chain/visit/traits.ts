// What the chain reads from a request, beyond what the rules see. Pure.
import { quickHash } from '../../common/hash.js';
import { copyOf } from '../../common/text.js';
import { isSafe, type Exchange } from '../../http/exchange.js';
import { headerValue } from '../../http/headers.js';
import { initiatorOf, isPage, isPrefetch, siteOf } from '../../http/initiator.js';
import { matchesStaticAssets } from '../../rules/assets.js';
import type { Hop } from '../../rules/compile.js';
import { asFetchedAsset } from '../../rules/direct/files.js';
import { matchInputOf } from '../../rules/match/input.js';

/** Most traits matter to few requests, so each is worked out only when it is asked for. */
export class Traits {
  readonly host: string;
  readonly isPage: boolean;
  /** The host of the page, frame or stylesheet that asked. */
  readonly initiator: string | undefined;
  readonly cookie: string | undefined;
  private knownSite: string | undefined;
  private isKnownAsset: boolean | undefined;

  constructor(readonly exchange: Exchange) {
    this.host = exchange.target.name;
    this.isPage = isPage(exchange) && !this.isPrefetch;
    this.initiator = initiatorOf(exchange);
    this.cookie = this.field('cookie');
  }

  get site(): string {
    // A page's site is kept with its visit.
    return (this.knownSite ??= this.isPage ? copyOf(siteOf(this.host)) : siteOf(this.host));
  }

  /** Tells pages apart. It leaves out the query, where a challenge may put a token. */
  get pathHash(): number {
    return quickHash(this.host + this.exchange.path.split('?', 1)[0]) | 0;
  }

  get isAsset(): boolean {
    return (this.isKnownAsset ??= matchesStaticAssets(matchInputOf(this.exchange)));
  }

  /** To a hop with `fetchedFiles`, a file that a script fetches is an asset too. */
  isAssetOn({ fetchedFiles }: Hop): boolean {
    return (
      this.isAsset || (fetchedFiles && asFetchedAsset(matchInputOf(this.exchange)) !== undefined)
    );
  }

  get isFrame(): boolean {
    return this.exchange.resourceTypes[0] === 'document' && !this.isPage && !this.isPrefetch;
  }

  get isPrefetch(): boolean {
    return isPrefetch(this.exchange);
  }

  /** A page that the crawler opened, or a redirect from one. No other page led to it. */
  get isOpened(): boolean {
    if (this.initiator !== undefined || !isSafe(this.exchange.method)) return false;
    return (this.field('sec-fetch-site') ?? 'none') === 'none';
  }

  /** Not `no-cache`, which a browser sends with every request while its cache is off. */
  get isReload(): boolean {
    // A form that is sent again has both marks.
    if (!isSafe(this.exchange.method) && this.field('sec-fetch-user')) return false;
    return (
      this.field('referer') === this.exchange.url || this.field('cache-control') === 'max-age=0'
    );
  }

  /** A script led to it, and no click or crawler did. In Firefox, nothing else marks a reload. */
  get isScripted(): boolean {
    const agent = this.field('user-agent') ?? '';
    const isMarked = agent.startsWith('Mozilla/') && this.field('sec-fetch-dest') === 'document';
    if (!isMarked || this.field('sec-fetch-user')) return false;
    return !this.isOpened || agent.includes('Firefox/');
  }

  /** A sandboxed frame's WebSocket has only its `Origin` to show that. */
  get isCrossSite(): boolean {
    const relation = this.field('sec-fetch-site');
    return relation ? relation === 'cross-site' : this.field('origin') === 'null';
  }

  /** Browsers send no `Sec-Fetch-Site` to a plain-HTTP site. */
  get mayBeCrossSite(): boolean {
    const isPlainHttp = this.exchange.target.scheme === 'http';
    return isPlainHttp && !this.field('sec-fetch-dest') && this.isFromBrowser;
  }

  /** A page, a frame, or a call whose answer a script reads. A beacon or a pixel signs nobody in. */
  get maySignIn(): boolean {
    return this.field('sec-fetch-mode') !== 'no-cors';
  }

  get hasAuthorization(): boolean {
    return this.field('authorization') !== undefined;
  }

  get hasCredentials(): boolean {
    return this.cookie !== undefined || this.hasAuthorization;
  }

  /** An HTTP client such as curl. A tunnel has no type at all, and may be a browser's. */
  get isPlainClient(): boolean {
    const { session, resourceTypes } = this.exchange;
    if ((session ?? this.cookie ?? this.initiator) !== undefined) return false;
    return resourceTypes[0] === 'other' && !this.isFromBrowser;
  }

  /** Browsers send the first over HTTPS, and the second always. Node's fetch sends a language of `*`. */
  private get isFromBrowser(): boolean {
    if (this.field('sec-fetch-dest') !== undefined) return true;
    return (this.field('accept-language') ?? '*') !== '*';
  }

  private field(name: string): string | undefined {
    return headerValue(this.exchange.headers, name);
  }
}

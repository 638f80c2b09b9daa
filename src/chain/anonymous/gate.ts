import { quickHash } from '../../common/hash.js';
import type { ClientConnection, Exchange, Reply } from '../../http/exchange.js';
import { headerValue, type HeaderList } from '../../http/headers.js';
import { siteOf } from '../../http/initiator.js';
import { whyParameterNames, wordsIn } from '../../rules/direct/names.js';
import type { Traits } from '../visit/traits.js';
import { KnownWords } from './known-words.js';
import { Proofs, type Doubt } from './proofs.js';

/** Why a request may take no anonymous hop, although the rules allow it one. */
export interface Veto {
  readonly reason: string;
  readonly doubt?: Doubt;
}

/** Beside the URL and the page's host, the fields of an anonymous request that a site can fill. */
const SITES_FIELDS = new Set(['if-none-match', 'if-range', 'accept', 'accept-language', 'origin']);

/** Learns what would name a visitor, and keeps such requests off anonymous hops. It allows none. */
export class AnonymousGate {
  readonly proofs = new Proofs();
  private readonly words = new KnownWords();
  /** A connection sends the same cookies again and again, and reading them is slow. */
  private readonly lastNoted = new WeakMap<ClientConnection, number>();

  /** For every request, also one that is blocked or is answered from the cache. */
  noteRequest(exchange: Exchange): void {
    const { headers, connection, session, target } = exchange;
    const [cookie, login] = [headerValue(headers, 'cookie'), headerValue(headers, 'authorization')];
    if (cookie === undefined && login === undefined) return;
    const digest = quickHash(
      `${this.words.evictions} ${session} ${target.name} ${login} ${cookie}`,
    );
    if (this.lastNoted.get(connection) === digest) return;
    this.lastNoted.set(connection, digest);
    this.noteWords(exchange, headers);
  }

  /** For an answer to a request that was sent whole. */
  noteAnswer(exchange: Exchange, reply: Reply): void {
    this.noteWords(exchange, reply.headers);
    if (exchange.resourceTypes[0] === 'document') this.proofs.notePage(exchange, reply);
  }

  /** Changes nothing. */
  vetoOf(request: Traits): Veto | undefined {
    const { exchange, cookie } = request;
    if (this.holdsWord(exchange))
      return { reason: 'it holds a word from a cookie or from Authorization' };
    const reason = whyParameterNames(exchange.path, cookie);
    if (reason) return { reason };
    const doubt = this.proofs.doubtAbout(exchange, request.hasCredentials);
    return doubt && { reason: doubt.reason, doubt };
  }

  private holdsWord(exchange: Exchange): boolean {
    const { url, headers, session, connection } = exchange;
    let text = url;
    for (const [field, value] of headers) {
      const name = field.toLowerCase();
      if (name === 'referer') text += ` ${value.split('/', 3)[2]}`;
      else if (SITES_FIELDS.has(name)) text += ` ${value}`;
    }
    if (this.words.areIn(session, text)) return true;
    // What `explain` is asked about has not been noted, and must not be.
    const unnoted = this.lastNoted.has(connection) ? [] : wordsIn(headers);
    if (unnoted.length === 0) return false;
    const own = new KnownWords();
    own.add(session, siteOf(exchange.target.name), unnoted);
    return own.areIn(session, text);
  }

  private noteWords({ session, target }: Exchange, headers: HeaderList): void {
    const words = wordsIn(headers);
    if (words.length > 0) this.words.add(session, siteOf(target.name), words);
  }
}

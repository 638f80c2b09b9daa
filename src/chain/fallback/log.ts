import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { atMost } from '../../common/bounded.js';
import { describeFallback, type Fallback } from './fallbacks.js';
import { isRelaying, type Ending, type Phase } from './phase.js';

const MAX_ADVICE_REMEMBERED = 100;

const ENDINGS: Record<Ending, string> = {
  'no-second-request': 'the client did not ask again',
  certificate: "the client rejected the site's certificate",
  'no-relay': 'no relay could be opened',
  'refused-anyway': 'the relayed answer looked like the same refusal',
};

const ADVICE = {
  'no-second-request':
    'tunnelFallback cannot make a client ask again; have it send a User-Agent and follow redirects (curl -L), or add a tunnel rule for the host',
  certificate:
    'a relayed client rejected the site\'s own certificate; have it trust the file that "shunpike ca --bundle" names (caBundle), and not the CA alone',
  'session-header':
    'tunnelFallback cannot see a Shunpike-Session field inside a relay; name the session by its port or the proxy username',
};

/** Says when a host is relayed and when that ends, and once for each kind of client what to change. */
export class FallbackLog {
  private readonly advised = new LRUCache<string, true>(atMost(MAX_ADVICE_REMEMBERED));

  constructor(private readonly log: Logger) {}

  noteChange(fallback: Fallback, before: Phase | undefined): void {
    const { host, session, client, phase } = fallback;
    if (phase?.name === 'relayed') {
      const message = 'relaying a host unread, as every exit was refused with our handshake';
      this.log.info(describeFallback(fallback), message);
    }
    if (!isRelaying(before) || isRelaying(phase)) return;

    const ending = phase?.name === 'stopped' ? phase.ending : undefined;
    const otherwise = phase ? 'the relayed answer may have been a refusal' : 'the relay ran out';
    const until = ending && phase && new Date(phase.until).toISOString();
    const reason = ending ? ENDINGS[ending] : otherwise;
    this.log.info({ host, session, client, reason, until }, 'intercepting a host again');
    if (ending === 'certificate' || ending === 'no-second-request') this.advise(fallback, ending);
  }

  advise({ host, client }: Fallback, why: keyof typeof ADVICE): void {
    const key = `${why} ${client}`;
    if (this.advised.has(key)) return;
    this.advised.set(key, true);
    this.log.warn({ host, client }, ADVICE[why]);
  }
}

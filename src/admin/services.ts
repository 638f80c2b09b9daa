import type { Logger } from 'pino';
import type { Health } from '../api/health.js';
import type { ReloadReport } from '../api/reload.js';
import type { Cache } from '../cache/cache.js';
import type { ProxyChecker } from '../chain/pool/checker.js';
import type { ChainState } from '../chain/state.js';
import { UnavailableError } from '../common/errors.js';
import type { LoopDelay } from '../common/loop-delay.js';
import type { Rules } from '../rules/compile.js';
import type { Sessions } from '../sessions/sessions.js';
import type { LiveRules } from '../store/live-rules.js';
import type { Tapes } from '../tape/tapes.js';
import type { Throttles } from '../throttle/throttles.js';
import type { TrafficLog } from '../usage/traffic-log.js';
import type { Usage } from '../usage/usage.js';

/** What the admin API's routes work on. */
export interface Services {
  readonly liveRules: LiveRules;
  readonly chainState: ChainState;
  readonly proxyChecker: ProxyChecker;
  readonly sessions: Sessions;
  readonly usage: Usage;
  readonly traffic: TrafficLog;
  readonly cache: Cache;
  readonly tapes: Tapes;
  readonly throttles: Throttles;
  readonly caPem: string;
  readonly caPath: string;
  readonly caBundlePem: string;
  readonly caBundlePath: string;
  /** Keys the ETag, which would otherwise let a reader test guesses at the masked passwords. */
  readonly etagKey: Buffer;
  readonly reload: () => Promise<ReloadReport>;
  readonly health: () => Health;
  readonly loopDelay: () => LoopDelay;
  readonly clientConnections: () => number;
  readonly uncaughtErrors: () => number;
  readonly log: Logger;
}

export function rulesInForce({ liveRules }: Services): Rules {
  if (liveRules.current) return liveRules.current;
  throw new UnavailableError('this daemon has no rules yet; PUT /api/config gives it some');
}

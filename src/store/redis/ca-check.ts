import type { Logger } from 'pino';
import type { RedisClient } from './client.js';
import { KEYS } from './keys.js';
import { script } from './script.js';

const CHECK_EVERY_MS = 10_000;
/** The claim lapses with the last daemon that has that CA, so a fleet can move to a new one. */
const CLAIM_TTL_MS = 30_000;

const CLAIM = script(`
local fleet = redis.call('GET', KEYS[1]) or ARGV[1]
-- A Redis that refuses writes can still serve rules.
if fleet == ARGV[1] then redis.pcall('SET', KEYS[1], fleet, 'PX', ${CLAIM_TTL_MS}) end
return fleet`);

/** Warns if this daemon's CA is not the fleet's. Only a hash of the public key goes to Redis. */
export class CaCheck {
  private checkedAt = -Infinity;
  private warnedOf: string | undefined;

  constructor(
    private readonly client: RedisClient,
    private readonly ours: string,
    private readonly log: Logger,
  ) {}

  async runIfDue(): Promise<void> {
    const isNewConnection = this.checkedAt < this.client.connectedAt;
    if (!isNewConnection && performance.now() - this.checkedAt < CHECK_EVERY_MS) return;
    const fleet = await this.client.run<string>(CLAIM, [KEYS.ca], [this.ours]);
    this.checkedAt = performance.now();
    if (fleet === this.ours || fleet === this.warnedOf) return;
    this.warnedOf = fleet;
    this.log.warn(
      { ours: this.ours, fleet },
      "this daemon's CA differs from the fleet's, so clients that trust one will refuse the other; give all daemons the same --ca-cert and --ca-key",
    );
  }
}

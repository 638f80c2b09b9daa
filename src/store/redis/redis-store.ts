import type { Logger } from 'pino';
import { InputError, messageOf } from '../../common/errors.js';
import type { RulesDocument } from '../../rules/schema.js';
import type { BreakerChanges, SessionChanges, SessionSync, Store } from '../store.js';
import type { UsageBatch, UsageTotals } from '../usage-totals.js';
import { parseAddress } from './address.js';
import { CaCheck } from './ca-check.js';
import { RedisClient, SetupError } from './client.js';
import { KEYS } from './keys.js';
import { Poller } from './poller.js';
import { script } from './script.js';
import { SharedBreakers } from './shared-breakers.js';
import { SharedRules } from './shared-rules.js';
import { SharedSessions } from './shared-sessions.js';
import { RedisThrottles } from './shared-throttles.js';
import { SharedUsage } from './shared-usage.js';

/** Changes are announced. Polling covers a lost announcement, a lost connection and lost data. */
const POLL_MS = 250;

/** A write that changes nothing, which a read-only or full Redis refuses. A Cluster refuses its two keys. */
const PROBE = script(`
redis.call('SET', KEYS[1], '', 'XX')
return 1`);

export interface RedisSettings {
  readonly url: string;
  readonly caFingerprint: string;
  /** Flags give this daemon a chain, so it can serve from an empty Redis. */
  readonly hasOwnChain: boolean;
  readonly log: Logger;
}

/** Shares rules, usage, sessions, circuit breakers and throttles with the daemons on the same Redis. */
export class RedisStore implements Store {
  problem: string | undefined;
  readonly throttles: RedisThrottles;
  private readonly client: RedisClient;
  private readonly sharedRules: SharedRules;
  private readonly usage: SharedUsage;
  private readonly breakers: SharedBreakers;
  private readonly sessions: SharedSessions;
  private readonly caCheck: CaCheck;
  private readonly poller = new Poller(POLL_MS, () =>
    this.poll().catch((error: unknown) => this.noteFailure(error)),
  );
  /** Why the last poll failed. */
  private failure: 'outage' | 'setup' | undefined;
  private isClosed = false;

  private constructor(private readonly settings: RedisSettings) {
    const { url, caFingerprint, log } = settings;
    this.client = new RedisClient(parseAddress(url), () => this.poller.wake());
    this.sharedRules = new SharedRules(this.client, log);
    this.usage = new SharedUsage(this.client, log);
    this.breakers = new SharedBreakers(this.client);
    this.sessions = new SharedSessions(this.client);
    this.throttles = new RedisThrottles(this.client);
    this.caCheck = new CaCheck(this.client, caFingerprint, log);
  }

  /** A Redis that is away is waited for in the background. One that turns us down is an InputError. */
  static async open(settings: RedisSettings): Promise<RedisStore> {
    const store = new RedisStore(settings);
    try {
      await store.poll();
    } catch (error) {
      if (error instanceof SetupError) {
        await store.close();
        throw new InputError(`--redis: ${error.message}`);
      }
      store.noteFailure(error);
    }
    store.poller.start();
    return store;
  }

  get rules(): RulesDocument | null | undefined {
    const { held } = this.sharedRules;
    return held && held.document;
  }

  get isReachable(): boolean {
    return this.failure === undefined;
  }

  onRules(listener: () => void): void {
    this.sharedRules.onChange = listener;
  }

  updateRules(change: (stored: RulesDocument) => RulesDocument): Promise<void> {
    return this.sharedRules.update(change);
  }

  syncUsage(batch: UsageBatch): Promise<UsageTotals> {
    return this.usage.sync(batch);
  }

  resetUsage(): Promise<UsageTotals> {
    return this.usage.reset();
  }

  syncBreakers(changes: BreakerChanges): Promise<BreakerChanges> {
    return this.breakers.sync(changes);
  }

  syncSessions(changes: SessionChanges): Promise<SessionSync> {
    return this.sessions.sync(changes);
  }

  close(): Promise<void> {
    if (this.usage.isBehind) {
      this.settings.log.warn('stopping without Redis: what was counted since it went away is lost');
    }
    this.isClosed = true;
    this.poller.stop();
    this.client.close();
    return Promise.resolve();
  }

  private async poll(): Promise<void> {
    const { log, hasOwnChain } = this.settings;
    const isFirstRead = this.rules === undefined;
    await this.client.connect();
    await this.sharedRules.refresh();
    if (isFirstRead && this.rules === null && !hasOwnChain) {
      log.warn(
        'Redis holds no rules, so requests get 503 until some are stored: PUT /api/config on any daemon, or start this one with --upstream or --config',
      );
    }
    await this.caCheck.runIfDue();
    await this.client.run(PROBE, [KEYS.probe, KEYS.rules]);
    this.problem = undefined;
    if (this.failure) log.info('in step with Redis again');
    this.failure = undefined;
  }

  private noteFailure(error: unknown): void {
    // Health needs no token, so this names no address.
    const { cause } = error as Error;
    this.problem = typeof cause === 'string' ? cause : 'Redis cannot be used; see the log';
    const failure = error instanceof SetupError ? 'setup' : 'outage';
    if (this.isClosed || failure === this.failure) return;
    this.failure = failure;
    const consequence =
      this.rules === undefined
        ? 'requests get 503 until the rules can be read from Redis'
        : 'out of step with Redis: the last rules stay in force, and changes get 503';
    const level = failure === 'setup' ? 'error' : 'warn';
    this.settings.log[level]({ cause: messageOf(error) }, consequence);
  }
}

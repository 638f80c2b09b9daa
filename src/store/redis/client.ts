import { messageOf, UnavailableError } from '../../common/errors.js';
import { withoutPassword, type RedisAddress } from './address.js';
import { RedisConnection, replyCode } from './connection.js';
import { RULES_CHANNEL } from './keys.js';
import { refusalIn } from './refusals.js';
import type { Script } from './script.js';

/** After these, a new connection may reach a server that can do the work. */
const WRONG_SERVER = ['READONLY', 'LOADING', 'MASTERDOWN'];
const WRONG_SETTINGS = /^(NOPERM|NOPROTO|WRONGTYPE|ERR (DB index|AUTH|unknown command))/;

/** A misconfiguration. Retrying cannot help, so it stops a daemon that is starting. */
export class SetupError extends UnavailableError {}

/** The command was sent and not answered, so Redis may have carried it out. */
export class NoReplyError extends UnavailableError {}

/** Runs scripts on Redis, and reconnects. While Redis is down, calls fail at once. */
export class RedisClient {
  /** On the clock of `performance.now()`. */
  connectedAt = 0;
  private connection: RedisConnection | undefined;
  private connecting: Promise<void> | undefined;
  private outage: UnavailableError | undefined;
  private isClosed = false;

  constructor(
    private readonly address: RedisAddress,
    private readonly onRulesChanged: () => void,
  ) {}

  /** Does nothing if it is connected. */
  async connect(): Promise<void> {
    if (this.isClosed) throw new UnavailableError('the daemon is stopping');
    if (!this.connecting && this.connection?.isOpen) return;
    await (this.connecting ??= this.dial().finally(() => (this.connecting = undefined)));
  }

  /** Whatever goes wrong is an UnavailableError. */
  async run<Reply>(script: Script, keys: string[], args: string[] = []): Promise<Reply> {
    const { connection } = this;
    if (!connection?.isOpen) {
      throw this.outage ?? new UnavailableError(`${this.address.label} closed the connection`);
    }
    try {
      return (await connection.run(script, keys, args)) as Reply;
    } catch (cause) {
      const error = this.explain(cause);
      const code = replyCode(cause);
      if (!code || WRONG_SERVER.includes(code)) this.drop(connection, error);
      // Commands that were waiting beside the one that failed share its reason.
      throw code ? error : new NoReplyError((this.outage ?? error).message);
    }
  }

  close(): void {
    this.isClosed = true;
    this.connection?.destroy();
  }

  private async dial(): Promise<void> {
    this.connection?.destroy();
    const connection = new RedisConnection(this.address);
    this.connection = connection;
    try {
      await connection.open(RULES_CHANNEL, this.onRulesChanged);
      this.connectedAt = performance.now();
      this.outage = undefined;
    } catch (cause) {
      const error = this.explain(cause);
      this.drop(connection, error);
      throw error;
    }
  }

  private drop(connection: RedisConnection, error: UnavailableError): void {
    if (connection === this.connection) this.outage ??= error;
    connection.destroy();
  }

  /** The client's own error is not attached, as it may carry the credentials. */
  private explain(cause: unknown): UnavailableError {
    const { label } = this.address;
    const code = replyCode(cause);
    const reason = withoutPassword(messageOf(cause), this.address);
    if (!code) return new UnavailableError(`${label} cannot be reached: ${reason}`);
    const refusal = refusalIn(reason);
    if (refusal) {
      const Refused = refusal.isSetup ? SetupError : UnavailableError;
      return new Refused(`${label} ${refusal.cause}`, { cause: `Redis ${refusal.cause}` });
    }
    const Kind = WRONG_SETTINGS.test(messageOf(cause)) ? SetupError : UnavailableError;
    return new Kind(`${label} answered: ${reason}`);
  }
}

import type { Logger } from 'pino';
import type { ReloadReport } from './api/reload.js';
import { InputError, messageOf } from './common/errors.js';
import { Mutex } from './common/mutex.js';
import { hasFilesToReread, rereadRules } from './options/reread.js';
import type { RuleSettings, RuleSource } from './options/rule-flags.js';
import { warningsAbout } from './rules/config/warnings.js';
import { countsOfLists } from './rules/lists/block-list.js';
import { Lists } from './rules/lists/lists.js';
import type { LiveRules } from './store/live-rules.js';

/** Reads --config and every list again, as one transaction. */
export class Reloader {
  private readonly mutex = new Mutex();
  /** A reload that has yet to begin will see whatever a later caller has written. */
  private waiting: Promise<ReloadReport> | undefined;

  constructor(
    private readonly source: RuleSource,
    private settings: RuleSettings,
    private readonly liveRules: LiveRules,
    private readonly log: Logger,
  ) {}

  get hasFiles(): boolean {
    return hasFilesToReread(this.settings);
  }

  /** Logs its result. If it rejects, nothing has changed. */
  reload(): Promise<ReloadReport> {
    return (this.waiting ??= this.mutex.run(async () => {
      this.waiting = undefined;
      try {
        return await this.apply(await rereadRules(this.source, this.settings));
      } catch (error) {
        const message = `nothing was reloaded: ${messageOf(error)}`;
        this.log.warn(message);
        throw error instanceof InputError ? new InputError(message, error.status) : error;
      }
    }));
  }

  private async apply(settings: RuleSettings): Promise<ReloadReport> {
    const rules = await this.liveRules.replaceFlagRules(settings, await Lists.open(settings.lists));
    this.settings = settings;
    const hops = rules?.chain.hops.map(({ name, members }) => ({ name, members: members.length }));
    const report = { hops: hops ?? [], lists: countsOfLists(settings.lists) };
    for (const warning of settings.warnings) this.log.warn(warning);
    this.log.info(report, 'reloaded');
    return {
      ...report,
      warnings: [...settings.warnings, ...(rules ? warningsAbout(rules.document) : [])],
    };
  }
}

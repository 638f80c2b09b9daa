import type { Logger } from 'pino';
import { ignore, InputError, UnavailableError } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { Mutex } from '../common/mutex.js';
import { compileRules, type Rules } from '../rules/compile.js';
import { EMPTY_DOCUMENT, rulesIn } from '../rules/config/document.js';
import {
  applyEdit,
  effectiveDocument,
  type Edit,
  type FlagRules,
} from '../rules/config/overrides.js';
import { maskPasswords } from '../rules/config/passwords.js';
import { warningsAbout } from '../rules/config/warnings.js';
import type { Lists } from '../rules/lists/lists.js';
import { refuseLists } from '../rules/lists/references.js';
import {
  RULE_LISTS,
  type GivenRules,
  type RuleListName,
  type RulesDocument,
} from '../rules/schema.js';
import type { Store } from './store.js';

/** The rules in force: the stored ones with this run's overrides applied, compiled. */
export class LiveRules {
  /** None until the store has given us rules. Routing without them could go direct. */
  current: Rules | undefined;
  onChange: (rules: Rules) => void = ignore;
  private warnings: ReadonlySet<string> = new Set();
  /** As they were read, before any edit. */
  private given: FlagRules;
  private readonly changes = new Mutex();
  private readonly compilations = new Mutex();

  private constructor(
    private readonly store: Store,
    private flagRules: FlagRules,
    private lists: Lists,
    private readonly log: Logger,
  ) {
    this.given = flagRules;
  }

  static async open(
    store: Store,
    flagRules: FlagRules,
    lists: Lists,
    log: Logger,
  ): Promise<LiveRules> {
    const live = new LiveRules(store, flagRules, lists, log);
    store.onRules(() => void live.recompile());
    await live.recompile();
    return live;
  }

  /** What the admin API shows: never rules that are still being compiled. */
  get document(): RulesDocument {
    return this.current?.document ?? this.newestDocument;
  }

  private get newestDocument(): RulesDocument {
    if (this.store.rules === undefined) {
      throw new UnavailableError('the rules have not been read from Redis yet');
    }
    const { overrides, added } = this.flagRules;
    return effectiveDocument({ stored: this.store.rules ?? EMPTY_DOCUMENT, overrides, added });
  }

  /** What a restart or a reload will put back in this list, whatever the API has done to it. */
  givenIn(kind: RuleListName): GivenRules {
    const rules = rulesIn(effectiveDocument({ ...this.given, stored: EMPTY_DOCUMENT }), kind);
    return {
      ...(rules.length > 0 && { given: rules.map(({ id }) => id) }),
      ...(this.given.overrides[kind] && { overridden: true }),
    };
  }

  /** The edit is stored before it takes effect. If anything fails, nothing changes. */
  edit(edit: Edit): Promise<RulesDocument> {
    return this.changes.run(async () => {
      // An edit that keeps passwords needs the masked chain, and cannot wait for it.
      if (this.current) await maskPasswords(this.current.document.chain);
      let { flagRules } = this;
      await this.store.updateRules((before) => {
        const { stored, ...rest } = applyEdit({ ...this.flagRules, stored: before }, edit);
        checkSize(stored);
        refuseLists(stored);
        flagRules = rest;
        return stored;
      });
      this.flagRules = flagRules;
      await this.recompile();
      return this.document;
    });
  }

  /** Requests see all of the change or none of it. */
  replaceFlagRules(flagRules: FlagRules, lists: Lists): Promise<Rules | undefined> {
    return this.changes.run(async () => {
      this.flagRules = this.given = flagRules;
      this.lists = lists;
      await this.recompile();
      return this.current;
    });
  }

  private recompile(): Promise<void> {
    return this.compilations.run(async () => {
      const { rules } = this.store;
      // An empty shared store may have been wiped, so it must not mean "go direct".
      const isKnown = rules || (rules === null && this.flagRules.overrides.chain);
      if (!isKnown) return;
      this.current = await compileRules(this.newestDocument, this.lists, this.current);
      this.onChange(this.current);

      // Each is logged when it starts to hold, and not again at every change.
      const warnings = new Set(warningsAbout(this.current.document));
      for (const warning of warnings) if (!this.warnings.has(warning)) this.log.warn(warning);
      this.warnings = warnings;
    });
  }
}

function checkSize(document: RulesDocument): void {
  const kind = RULE_LISTS.find((list) => rulesIn(document, list).length > LIMITS.rulesPerList);
  if (!kind) return;
  throw new InputError(
    `${kind}: holds at most ${LIMITS.rulesPerList} rules; remove some, or list hosts in one rule`,
  );
}

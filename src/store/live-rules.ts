import type { Logger } from 'pino';
import { InputError, UnavailableError } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { Mutex } from '../common/mutex.js';
import { compileRules, type Rules } from '../rules/compile.js';
import { EMPTY_DOCUMENT } from '../rules/config/document.js';
import { applyEdit, effectiveDocument, type Edit } from '../rules/config/overrides.js';
import { warningsAbout } from '../rules/config/warnings.js';
import { RULE_KINDS, type RulesDocument, type Sections } from '../rules/schema.js';
import type { Store } from './store.js';

/** The rules in force: the stored ones with this run's overrides applied, compiled. */
export class LiveRules {
  /** None until the store has given us rules. Routing without them could go direct. */
  current: Rules | undefined;
  private warnings: ReadonlySet<string> = new Set();
  private readonly edits = new Mutex();

  constructor(
    private readonly store: Store,
    private overrides: Partial<Sections>,
    private readonly log: Logger,
  ) {
    store.onRules(() => this.recompile());
    this.recompile();
  }

  /** What the admin API shows. */
  get document(): RulesDocument {
    if (this.store.rules === undefined) {
      throw new UnavailableError('the rules have not been read from Redis yet');
    }
    return effectiveDocument({
      stored: this.store.rules ?? EMPTY_DOCUMENT,
      overrides: this.overrides,
    });
  }

  /** The edit is stored before it takes effect. If anything fails, nothing changes. */
  edit(edit: Edit): Promise<RulesDocument> {
    return this.edits.run(async () => {
      let { overrides } = this;
      await this.store.updateRules((stored) => {
        const after = applyEdit({ stored, overrides: this.overrides }, edit);
        checkSize(after.stored);
        overrides = after.overrides;
        return after.stored;
      });
      this.overrides = overrides;
      this.recompile();
      return this.document;
    });
  }

  private recompile(): void {
    const { rules } = this.store;
    // An empty shared store may have been wiped, so it must not mean "go direct".
    const isKnown = rules || (rules === null && this.overrides.chain);
    if (!isKnown) return;
    this.current = compileRules(this.document, this.current);

    // Each is logged when it starts to hold, and not again at every change.
    const warnings = new Set(warningsAbout(this.current.document));
    for (const warning of warnings) if (!this.warnings.has(warning)) this.log.warn(warning);
    this.warnings = warnings;
  }
}

function checkSize(document: RulesDocument): void {
  const kind = RULE_KINDS.find((list) => document[list].length > LIMITS.rulesPerList);
  if (!kind) return;
  throw new InputError(
    `${kind}: holds at most ${LIMITS.rulesPerList} rules; remove some, or list hosts in one rule`,
  );
}

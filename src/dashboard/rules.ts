// The rules of every kind in one list, each with a way to remove it and to take that back.
import type { GivenRules, Matcher, Rule, RuleListName } from '../rules/schema.js';
import { isRefusal, json, reasonFor, send } from './api.js';
import { byId, html, patch } from './dom.js';
import { counted } from './format.js';
import { KeyedList } from './keyed-list.js';
import { describeRule } from './matchers.js';
import { Pager, pagesOf } from './pager.js';
import { badge, say, type Severity } from './widgets.js';

interface Listed {
  readonly kind: RuleListName;
  readonly rule: Rule;
  /** `given`: a restart puts it back. `temporary`: a restart drops it. */
  readonly source: 'stored' | 'given' | 'temporary';
}

export type FindRule = (kind: RuleListName, id: string) => Rule | undefined;

export interface Addition {
  readonly isNew: boolean;
  readonly warnings: readonly string[];
}

const MARKS: Record<Listed['source'], string | undefined> = {
  stored: undefined,
  given: 'From --config or a flag',
  temporary: 'Until a restart or reload',
};

const SEVERITIES: Record<RuleListName, Severity> = {
  block: 'bad',
  passthrough: 'good',
  tunnel: 'plain',
  throttle: 'warn',
};
const KINDS = Object.keys(SEVERITIES) as RuleListName[];

export class RulesPanel {
  private listed: Listed[] = [];
  private removed: Listed | undefined;
  private latestLoad: Promise<Listed[][]> | undefined;
  private readonly undo = byId('rule-undo');

  private readonly rows = new KeyedList<Listed>(
    byId('rules-list'),
    ({ kind, rule, source }) => `${kind} ${rule.id} ${source}`,
    (item) => this.row(item),
  );

  private readonly pager = new Pager<Listed>(byId('rules-pager'), {
    noun: 'rules',
    pageSize: 8,
    show: (page) => this.rows.show(page),
  });

  constructor(private readonly onChange: () => Promise<void>) {
    this.undo.addEventListener('click', () => void this.restore());
  }

  readonly find: FindRule = (kind, id) =>
    this.listed.find((item) => item.kind === kind && item.rule.id === id)?.rule;

  async load(): Promise<void> {
    let load = (this.latestLoad = Promise.all(KINDS.map(listOf)));
    let lists = await load;
    // An answer from before a change must not undo it on the screen.
    while (load !== this.latestLoad) lists = await (load = this.latestLoad);
    this.listed = lists.flat();
    await this.pager.set(pagesOf(this.listed, ({ kind, rule }) => `${kind} ${searchText(rule)}`));
    patch(byId('rules-count'), counted(this.listed.length, 'rule'));
    byId('no-rules').hidden = this.listed.length > 0;
  }

  /** Adds a rule, and brings it into view. */
  async add(kind: RuleListName, matcher: object): Promise<Addition> {
    const response = await send(`requests/${kind}`, { method: 'POST', body: matcher });
    const { id, warnings = [] } = (await response.json()) as Rule;
    await Promise.all([this.load(), this.onChange()]);
    const index = this.listed.findIndex((item) => item.kind === kind && item.rule.id === id);
    await this.pager.reveal(index);
    if (this.listed[index]?.source === 'temporary') {
      warnings.push(
        `--config gives the ${kind} rules, so this one lasts until the next restart or reload. To keep it, add it to that file.`,
      );
    }
    return { isNew: response.status === 201, warnings };
  }

  private row(item: Listed): HTMLElement {
    const { kind, rule, source } = item;
    const matcher = describeRule(rule);
    const label = `Remove the ${kind} rule for ${matcher.textContent}`;
    const remove = html('button', { type: 'button', 'aria-label': label }, 'Remove');
    remove.addEventListener('click', ({ detail: clicks }) => {
      // The second half of a double click lands on the rule that has moved up.
      if (clicks <= 1) void this.remove(item);
    });
    const mark = MARKS[source];
    return html(
      'li',
      {},
      badge(SEVERITIES[kind], kind),
      html('div', {}, matcher, ' ', mark && badge(source === 'given' ? 'plain' : 'warn', mark)),
      // The API takes no rule that names a file, so Undo could not put one back.
      !namesList(rule) && remove,
    );
  }

  private async remove(item: Listed): Promise<void> {
    const path = `requests/${item.kind}/${encodeURIComponent(item.rule.id)}`;
    try {
      await send(path, { method: 'DELETE' }).catch((error: unknown) => {
        // Someone else was quicker.
        if (!isRefusal(error, 404)) throw error;
      });
      await Promise.all([this.load(), this.onChange()]);
      const until =
        item.source === 'given'
          ? ' It comes back at the next restart or reload, unless you also take it out of --config or the flags.'
          : '';
      this.report(`Removed the ${item.kind} rule.${until}`, item);
    } catch (error) {
      this.report(`Not removed. ${reasonFor(error)}`);
    }
  }

  private async restore(): Promise<void> {
    const { removed } = this;
    if (!removed) return;
    try {
      await this.add(removed.kind, removed.rule);
      this.report(`Restored the ${removed.kind} rule.`);
    } catch (error) {
      this.report(`Not restored. ${reasonFor(error)}`, removed);
    }
  }

  private report(text: string, removed?: Listed): void {
    if (!removed && document.activeElement === this.undo) byId('rules-list').focus();
    this.removed = removed;
    this.undo.hidden = !removed;
    say(byId('rules-news'), text);
  }
}

/** Newest first. */
async function listOf(kind: RuleListName): Promise<Listed[]> {
  const { rules, given, overridden } = await json<GivenRules & { rules: Rule[] }>(
    `requests/${kind}`,
  );
  const givenIds = new Set(given);
  const otherwise = overridden ? 'temporary' : 'stored';
  return rules
    .map((rule): Listed => ({ kind, rule, source: givenIds.has(rule.id) ? 'given' : otherwise }))
    .reverse();
}

function namesList({ list, except }: Matcher): boolean {
  return list !== undefined || (except !== undefined && namesList(except));
}

function searchText(value: unknown): string {
  return value instanceof Object ? Object.values(value).map(searchText).join(' ') : String(value);
}

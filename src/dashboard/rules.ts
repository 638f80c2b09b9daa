// The rules of all three kinds in one list, each with a way to remove it and to take that back.
import type { Rule, RuleKind } from '../rules/schema.js';
import { isRefusal, json, reasonFor, send } from './api.js';
import { byId, html, patch } from './dom.js';
import { counted } from './format.js';
import { KeyedList } from './keyed-list.js';
import { describeMatcher } from './matchers.js';
import { Pager, pagesOf } from './pager.js';
import { badge, say, type Severity } from './widgets.js';

interface Listed {
  readonly kind: RuleKind;
  readonly rule: Rule;
}

const SEVERITIES: Record<RuleKind, Severity> = {
  block: 'bad',
  passthrough: 'good',
  tunnel: 'plain',
};
const KINDS = Object.keys(SEVERITIES) as RuleKind[];

export class RulesPanel {
  private listed: Listed[] = [];
  private removed: Listed | undefined;
  private latestLoad = 0;
  private readonly undo = byId('rule-undo');

  private readonly rows = new KeyedList<Listed>(
    byId('rules-list'),
    ({ kind, rule }) => `${kind} ${rule.id}`,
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

  find(kind: RuleKind, id: string): Rule | undefined {
    return this.listed.find((item) => item.kind === kind && item.rule.id === id)?.rule;
  }

  async load(): Promise<void> {
    const load = ++this.latestLoad;
    const lists = await Promise.all(KINDS.map(listOf));
    // An answer from before a change must not undo it on the screen.
    if (load !== this.latestLoad) return;
    this.listed = lists.flat();
    await this.pager.set(pagesOf(this.listed, ({ kind, rule }) => `${kind} ${searchText(rule)}`));
    patch(byId('rules-count'), counted(this.listed.length, 'rule'));
    byId('no-rules').hidden = this.listed.length > 0;
  }

  /** Resolves to whether the rule is new. */
  async add(kind: RuleKind, matcher: object): Promise<boolean> {
    const { status } = await send(`requests/${kind}`, { method: 'POST', body: matcher });
    await Promise.all([this.load(), this.onChange()]);
    return status === 201;
  }

  private row(item: Listed): HTMLElement {
    const { kind, rule } = item;
    const matcher = describeMatcher(rule);
    const label = `Remove the ${kind} rule for ${matcher.textContent}`;
    const remove = html('button', { type: 'button', 'aria-label': label }, 'Remove');
    remove.addEventListener('click', ({ detail: clicks }) => {
      // The second half of a double click lands on the rule that has moved up.
      if (clicks <= 1) void this.remove(item);
    });
    return html('li', {}, badge(SEVERITIES[kind], kind), matcher, remove);
  }

  private async remove(item: Listed): Promise<void> {
    const path = `requests/${item.kind}/${encodeURIComponent(item.rule.id)}`;
    try {
      await send(path, { method: 'DELETE' }).catch((error: unknown) => {
        // Someone else was quicker.
        if (!isRefusal(error, 404)) throw error;
      });
      await Promise.all([this.load(), this.onChange()]);
      this.report(`Removed the ${item.kind} rule.`, item);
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
async function listOf(kind: RuleKind): Promise<Listed[]> {
  const { rules } = await json<{ rules: Rule[] }>(`requests/${kind}`);
  return rules.map((rule) => ({ kind, rule })).reverse();
}

function searchText(value: unknown): string {
  return value instanceof Object ? Object.values(value).map(searchText).join(' ') : String(value);
}

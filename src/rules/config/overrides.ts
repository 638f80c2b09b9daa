// Sections given by flags or --config override the stored ones for one run.
import { isDeepStrictEqual } from 'node:util';
import {
  RULE_LISTS,
  type Rule,
  type RuleListName,
  type RulesDocument,
  type Sections,
} from '../schema.js';
import { rulesIn, withoutEmptyThrottle } from './document.js';

export interface FlagRules {
  readonly overrides: Partial<Sections>;
  /** From --block-list, --block-noise and --rate. They follow a list's other rules, and replace none. */
  readonly added: Partial<Record<RuleListName, readonly Rule[]>>;
}

export interface Layers extends FlagRules {
  readonly stored: RulesDocument;
}

/** `touches` names a section that is to be stored even if the edit leaves it as it looked. */
export interface Edit {
  readonly apply: (current: RulesDocument) => RulesDocument;
  readonly touches?: 'chain' | 'cache';
}

export function effectiveDocument({ stored, overrides, added }: Layers): RulesDocument {
  const document = { ...stored, ...overrides };
  for (const kind of RULE_LISTS) {
    const rules = rulesIn(document, kind);
    if (added[kind]?.length) document[kind] = [...rules, ...without(added[kind], rules)];
  }
  return withoutEmptyThrottle(document);
}

/**
 * An edit applies to the effective document, so it also takes effect in an overridden section.
 * Its changes are stored; the rest of the override is not.
 */
export function applyEdit(layers: Layers, edit: Edit): Layers {
  const shown = effectiveDocument(layers);
  const after = edit.apply(shown);
  const before = { ...layers.stored, ...layers.overrides };
  const stored = { ...layers.stored };
  const overrides = { ...layers.overrides };
  const added = { ...layers.added };

  for (const kind of RULE_LISTS) {
    const edited = rulesIn(after, kind);
    if (edited === rulesIn(shown, kind)) continue;
    const flagged = added[kind] ?? [];
    const old = rulesIn(before, kind);
    const rules = without(edited, without(flagged, old));
    added[kind] = without(flagged, without(flagged, edited));
    if (overrides[kind]) {
      stored[kind] = withSameChanges(rulesIn(stored, kind), old, rules);
      overrides[kind] = rules;
    } else {
      stored[kind] = rules;
    }
  }
  for (const section of ['chain', 'cache'] as const) {
    if (section !== edit.touches && isDeepStrictEqual(after[section], before[section])) continue;
    Object.assign(stored, { [section]: after[section] });
    delete overrides[section];
  }
  return { stored: withoutEmptyThrottle(stored), overrides, added };
}

function without(rules: readonly Rule[], others: readonly Rule[]): Rule[] {
  const ids = new Set(others.map(({ id }) => id));
  return rules.filter(({ id }) => !ids.has(id));
}

function withSameChanges(stored: Rule[], before: Rule[], after: Rule[]): Rule[] {
  if (after.length === 0 && before.length > 0) return [];
  const idsOf = (rules: Rule[]): Set<string> => new Set(rules.map((rule) => rule.id));
  const [storedIds, beforeIds, afterIds] = [idsOf(stored), idsOf(before), idsOf(after)];
  return [
    ...stored.filter(({ id }) => afterIds.has(id) || !beforeIds.has(id)),
    ...after.filter(({ id }) => !beforeIds.has(id) && !storedIds.has(id)),
  ];
}

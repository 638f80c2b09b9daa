// Sections given by flags or --config override the stored ones for one run.
import { isDeepStrictEqual } from 'node:util';
import { RULE_KINDS, type Rule, type RulesDocument, type Sections } from '../schema.js';

export interface FlagRules {
  readonly overrides: Partial<Sections>;
  /** From --block-list and --block-noise. They follow the other block rules, and replace none. */
  readonly addedBlocks: readonly Rule[];
}

export interface Layers extends FlagRules {
  readonly stored: RulesDocument;
}

/** `touches` names a section that is to be stored even if the edit leaves it as it looked. */
export interface Edit {
  readonly apply: (current: RulesDocument) => RulesDocument;
  readonly touches?: 'chain' | 'cache';
}

export function effectiveDocument({ stored, overrides, addedBlocks }: Layers): RulesDocument {
  const document = { ...stored, ...overrides };
  if (addedBlocks.length === 0) return document;
  return { ...document, block: [...document.block, ...without(addedBlocks, document.block)] };
}

/**
 * An edit applies to the effective document, so it also takes effect in an overridden section.
 * Its changes are stored; the rest of the override is not.
 */
export function applyEdit(layers: Layers, edit: Edit): Layers {
  const shown = effectiveDocument(layers);
  const edited = edit.apply(shown);
  const before = { ...layers.stored, ...layers.overrides };
  const added = without(layers.addedBlocks, before.block);
  const block = edited.block === shown.block ? before.block : without(edited.block, added);
  const after = { ...edited, block };
  const addedBlocks = without(layers.addedBlocks, without(layers.addedBlocks, edited.block));
  const stored = { ...layers.stored };
  const overrides = { ...layers.overrides };

  for (const kind of RULE_KINDS) {
    if (after[kind] === before[kind]) continue;
    if (overrides[kind]) {
      stored[kind] = withSameChanges(stored[kind], before[kind], after[kind]);
      overrides[kind] = after[kind];
    } else {
      stored[kind] = after[kind];
    }
  }
  for (const section of ['chain', 'cache'] as const) {
    if (section !== edit.touches && isDeepStrictEqual(after[section], before[section])) continue;
    Object.assign(stored, { [section]: after[section] });
    delete overrides[section];
  }
  return { stored, overrides, addedBlocks };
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

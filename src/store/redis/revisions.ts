// Resolves a conflict between this daemon's rules and those in Redis. Pure.
import { InputError } from '../../common/errors.js';
import { parseJson } from '../../common/json.js';
import { parseStoredDocument, rulesIn, withoutEmptyThrottle } from '../../rules/config/document.js';
import { parseWithoutStalling } from '../../rules/config/large-input.js';
import { RULE_LISTS, type RulesDocument } from '../../rules/schema.js';

/** The rules as one write left them. */
export interface RulesRevision {
  /** When the first revision of this history was stored in an empty Redis. */
  readonly origin: number;
  /** The time of the write, and always above the revision before it. */
  readonly revision: number;
  readonly document: RulesDocument;
}

/** Checking thousands of patterns is slow, so a document that is `known` is not parsed again. */
export async function parseRevision(
  fields: ReadonlyMap<string, string>,
  known: RulesRevision | null,
): Promise<RulesRevision> {
  const time = (name: string): number => {
    const text = fields.get(name) ?? '';
    if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
    throw new InputError(`${name}: must be a whole number`);
  };
  const json = fields.get('document') ?? '';
  const isKnown = known && JSON.stringify(known.document) === json;
  const document = isKnown
    ? known.document
    : await parseWithoutStalling(parseStoredDocument, parseJson(json));
  return { origin: time('origin'), revision: time('revision'), document };
}

export function nextRevision(
  base: RulesRevision | null,
  document: RulesDocument,
  now: number,
): RulesRevision {
  const revision = Math.max(now, (base?.revision ?? 0) + 1);
  return { origin: base?.origin ?? now, revision, document };
}

/** What to store in place of `stored`, if Redis has lost rules that this daemon holds. */
export function repairFor(
  held: RulesRevision,
  stored: RulesRevision | null,
  now: number,
): RulesRevision | undefined {
  if (!stored) return held;
  if (stored.origin > held.origin) {
    // A new daemon wrote to an emptied Redis, so the stored rules hold only its changes. Merge them.
    const revision = Math.max(held.revision, stored.revision);
    return nextRevision({ ...held, revision }, withAdditions(held.document, stored.document), now);
  }
  return stored.revision < held.revision ? held : undefined;
}

function withAdditions(base: RulesDocument, added: RulesDocument): RulesDocument {
  const merged = { ...base };
  for (const kind of RULE_LISTS) {
    const rules = [...rulesIn(base, kind), ...rulesIn(added, kind)];
    const byId = new Map(rules.map((rule) => [rule.id, rule]));
    merged[kind] = [...byId.values()];
  }
  if (added.chain.hops.length > 0) merged.chain = added.chain;
  if (added.cache.mode !== 'off') merged.cache = added.cache;
  return withoutEmptyThrottle(merged);
}

// Which of two sets of rules the fleet goes on with. Pure.
import { InputError } from '../../common/errors.js';
import { parseJson } from '../../common/json.js';
import { parseDocument } from '../../rules/document.js';
import { RULE_KINDS, type RulesDocument } from '../../rules/schema.js';

/** The rules as one write left them. */
export interface Edition {
  /** When the first rules of this line were stored in an empty Redis. */
  readonly origin: number;
  /** The time of the write, and always above the revision before it. */
  readonly revision: number;
  readonly document: RulesDocument;
}

/** Checking thousands of patterns is slow, so a document that is `known` is not parsed again. */
export function parseEdition(fields: ReadonlyMap<string, string>, known: Edition | null): Edition {
  const time = (name: string): number => {
    const text = fields.get(name) ?? '';
    if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
    throw new InputError(`${name}: must be a whole number`);
  };
  const json = fields.get('document') ?? '';
  const isKnown = known && JSON.stringify(known.document) === json;
  const document = isKnown ? known.document : parseDocument(parseJson(json));
  return { origin: time('origin'), revision: time('revision'), document };
}

export function nextEdition(base: Edition | null, document: RulesDocument, now: number): Edition {
  const revision = Math.max(now, (base?.revision ?? 0) + 1);
  return { origin: base?.origin ?? now, revision, document };
}

/** What to store in place of `stored`, if Redis has lost rules that this daemon holds. */
export function repairFor(held: Edition, stored: Edition | null, now: number): Edition | undefined {
  if (!stored) return held;
  if (stored.origin > held.origin) {
    // A newcomer took an emptied Redis for a new fleet, and stored its changes with nothing under them.
    const revision = Math.max(held.revision, stored.revision);
    return nextEdition({ ...held, revision }, withAdditions(held.document, stored.document), now);
  }
  return stored.revision < held.revision ? held : undefined;
}

function withAdditions(base: RulesDocument, added: RulesDocument): RulesDocument {
  const merged = { ...base };
  for (const kind of RULE_KINDS) {
    const byId = new Map([...base[kind], ...added[kind]].map((rule) => [rule.id, rule]));
    merged[kind] = [...byId.values()];
  }
  if (added.chain.hops.length > 0) merged.chain = added.chain;
  if (added.cache.mode !== 'off') merged.cache = added.cache;
  return merged;
}

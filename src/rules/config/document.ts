// Parses and validates rules from any source. What these functions return always compiles.
import { sha256 } from '../../common/hash.js';
import { refuseLists } from '../lists/references.js';
import { normalizeMatcher, withoutEmptyFields } from '../match/matcher.js';
import {
  ChainSchema,
  DOCUMENT_VERSION,
  DocumentSchema,
  RULE_LISTS,
  RULE_SCHEMAS,
  type ChainConfig,
  type NormalMatcher,
  type Rule,
  type RuleListName,
  type RulesDocument,
  type Sections,
  type ThrottleInput,
} from '../schema.js';
import { validate } from '../validate.js';
import { normalizeChain } from './chain.js';
import { normalizeThrottle } from './throttle.js';

export const EMPTY_DOCUMENT: RulesDocument = {
  version: DOCUMENT_VERSION,
  block: [],
  passthrough: [],
  tunnel: [],
  cache: { mode: 'off' },
  chain: { hops: [] },
};

const NO_RULES: Rule[] = [];

export function rulesIn(sections: Sections, list: RuleListName): Rule[] {
  return sections[list] ?? NO_RULES;
}

export function withoutEmptyThrottle({ throttle, ...document }: RulesDocument): RulesDocument {
  return throttle?.length ? { ...document, throttle } : document;
}

export function parseDocument(input: unknown): RulesDocument {
  return withoutEmptyThrottle({ ...EMPTY_DOCUMENT, ...parseSections(input) });
}

/** A daemon reads only the files that its own flags name, so a stored rule can have no list. */
export function parseStoredDocument(input: unknown): RulesDocument {
  const document = parseDocument(input);
  refuseLists(document);
  return document;
}

/** Only the sections that the document has. */
export function parseSections(input: unknown): Partial<Sections> {
  const document = validate(DocumentSchema, withoutEmptyFields(input));
  const sections: Partial<Sections> = {};
  for (const kind of RULE_LISTS) {
    const rules = document[kind]?.map((rule, index) => toRule(kind, rule, `${kind}[${index}]`));
    if (rules) sections[kind] = [...new Map(rules.map((rule) => [rule.id, rule])).values()];
  }
  if (document.cache) sections.cache = document.cache;
  if (document.chain) sections.chain = normalizeChain(document.chain, 'chain');
  return sections;
}

export function parseRule(kind: RuleListName, input: unknown): Rule {
  return toRule(kind, validate(RULE_SCHEMAS[kind], withoutEmptyFields(input)), '');
}

export function parseChain(input: unknown): ChainConfig {
  return normalizeChain(validate(ChainSchema, withoutEmptyFields(input)), '');
}

/** The id comes from the content, so equal rules have one id on every daemon. */
function toRule(kind: RuleListName, input: ThrottleInput, field: string): Rule {
  if (kind !== 'throttle') {
    const matcher = normalizeMatcher(input, field);
    return { id: idOf(inSortedForm(matcher)), ...matcher };
  }
  const rule = normalizeThrottle(input, field);
  const { rate, concurrency, per = 'host', maxWait } = rule;
  return { id: idOf([inSortedForm(rule), rate, concurrency, per, maxWait]), ...rule };
}

function idOf(content: unknown[]): string {
  return sha256(JSON.stringify(content)).slice(0, 16);
}

function inSortedForm(matcher: NormalMatcher): unknown[] {
  const { regex, glob, hosts, resourceTypes, methods, list, initiator, match, except } = matcher;
  const veto = except && inSortedForm(except);
  const fields = [regex, glob, hosts?.toSorted(), resourceTypes?.toSorted(), match, veto];
  // Only if present, so that rules without these keep their stored ids.
  if (list ?? initiator) return [...fields, methods?.toSorted(), list, initiator];
  return methods ? [...fields, methods.toSorted()] : fields;
}

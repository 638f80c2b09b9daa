// Parses and validates rules from any source. What these functions return always compiles.
import { sha256 } from '../../common/hash.js';
import { refuseLists } from '../lists/references.js';
import { normalizeMatcher, withoutEmptyFields } from '../match/matcher.js';
import {
  ChainSchema,
  DOCUMENT_VERSION,
  DocumentSchema,
  RULE_KINDS,
  RuleSchema,
  TunnelRuleSchema,
  type ChainConfig,
  type Matcher,
  type NormalMatcher,
  type Rule,
  type RuleKind,
  type RulesDocument,
  type Sections,
} from '../schema.js';
import { validate } from '../validate.js';
import { normalizeChain } from './chain.js';

export const EMPTY_DOCUMENT: RulesDocument = {
  version: DOCUMENT_VERSION,
  block: [],
  passthrough: [],
  tunnel: [],
  cache: { mode: 'off' },
  chain: { hops: [] },
};

export function parseDocument(input: unknown): RulesDocument {
  return { ...EMPTY_DOCUMENT, ...parseSections(input) };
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
  for (const kind of RULE_KINDS) {
    const rules = document[kind]?.map((matcher, index) => toRule(matcher, `${kind}[${index}]`));
    if (rules) sections[kind] = [...new Map(rules.map((rule) => [rule.id, rule])).values()];
  }
  if (document.cache) sections.cache = document.cache;
  if (document.chain) sections.chain = normalizeChain(document.chain, 'chain');
  return sections;
}

export function parseRule(kind: RuleKind, input: unknown): Rule {
  return toRule(
    validate(kind === 'tunnel' ? TunnelRuleSchema : RuleSchema, withoutEmptyFields(input)),
    '',
  );
}

export function parseChain(input: unknown): ChainConfig {
  return normalizeChain(validate(ChainSchema, withoutEmptyFields(input)), '');
}

/** The id comes from the content, so equal rules have one id on every daemon. */
function toRule(input: Matcher, field: string): Rule {
  const matcher = normalizeMatcher(input, field);
  return { id: sha256(JSON.stringify(inSortedForm(matcher))).slice(0, 16), ...matcher };
}

function inSortedForm(matcher: NormalMatcher): unknown[] {
  const { regex, glob, hosts, resourceTypes, methods, list, initiator, match, except } = matcher;
  const veto = except && inSortedForm(except);
  const fields = [regex, glob, hosts?.toSorted(), resourceTypes?.toSorted(), match, veto];
  // Only if present, so that rules without these keep their stored ids.
  if (list ?? initiator) return [...fields, methods?.toSorted(), list, initiator];
  return methods ? [...fields, methods.toSorted()] : fields;
}

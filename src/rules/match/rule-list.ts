import type { Rule } from '../schema.js';
import { entriesMatching } from './hosts.js';
import type { MatchInput } from './input.js';
import { LiteralIndex } from './literal-index.js';
import { compileMatcher, type Predicate } from './matcher.js';
import { globPattern, regexPattern } from './patterns.js';

/** How a rule's field is indexed: by host or type, by a required literal, or not at all. */
type Trigger = { keys: readonly string[] } | { literals: readonly string[] } | 'unindexed';

/** Finds the matching rules of a list, testing only those that an index cannot rule out. */
export class RuleList<R extends Rule = Rule> {
  private readonly byHostOrType = new Map<string, number[]>();
  private readonly byLiteral: LiteralIndex;
  private readonly unindexed: number[] = [];

  constructor(
    private readonly rules: readonly R[],
    private readonly tests: readonly Predicate[] = rules.map((rule) => compileMatcher(rule)),
  ) {
    const literals: [string, number][] = [];
    rules.forEach((rule, position) => {
      for (const trigger of triggersOf(rule)) {
        if (trigger === 'unindexed') this.unindexed.push(position);
        else if ('keys' in trigger) for (const key of trigger.keys) this.file(key, position);
        else for (const literal of trigger.literals) literals.push([literal, position]);
      }
    });
    this.byLiteral = new LiteralIndex(literals);
  }

  get isEmpty(): boolean {
    return this.rules.length === 0;
  }

  /** The first that matches. */
  find(input: MatchInput): R | undefined {
    if (this.isEmpty) return undefined;
    let first = Infinity;
    for (const position of this.candidatesFor(input)) {
      if (position < first && this.tests[position]?.(input)) first = position;
    }
    return first === Infinity ? undefined : this.rules[first];
  }

  findAll(input: MatchInput): R[] {
    return [...this.candidatesFor(input)]
      .filter((position) => this.tests[position]?.(input))
      .sort((a, b) => a - b)
      .map((position) => this.rules[position] as R);
  }

  private candidatesFor(input: MatchInput): Set<number> {
    const candidates = new Set(this.unindexed);
    for (const key of [...entriesMatching(input.host), ...input.resourceTypes.map(typeKey)]) {
      for (const position of this.byHostOrType.get(key) ?? []) candidates.add(position);
    }
    this.byLiteral.collect(input.url, candidates);
    if (input.webSocketUrl) this.byLiteral.collect(input.webSocketUrl, candidates);
    return candidates;
  }

  private file(key: string, position: number): void {
    const positions = this.byHostOrType.get(key);
    if (positions) positions.push(position);
    else this.byHostOrType.set(key, [position]);
  }
}

/** No host name holds a space, so types and hosts can share a map. */
function typeKey(resourceType: string): string {
  return ` ${resourceType}`;
}

function triggersOf(rule: Rule): Trigger[] {
  const { hosts, regex, glob, resourceTypes, methods, initiator, list, match } = rule;
  // Most selective first.
  const triggers: Trigger[] = hosts ? [{ keys: hosts }] : [];
  for (const pattern of [glob && globPattern(glob), regex && regexPattern(regex)]) {
    if (!pattern) continue;
    const { literals } = pattern;
    const isUsable = literals?.every((literal) => literal.length >= LiteralIndex.minLength);
    triggers.push(literals && isUsable ? { literals } : 'unindexed');
  }
  if (resourceTypes) triggers.push({ keys: resourceTypes.map(typeKey) });
  if ((methods ?? initiator ?? list) || triggers.length === 0) triggers.push('unindexed');

  // When all fields must match, indexing one of them is enough.
  if (match !== 'all') return triggers;
  return [triggers.find((trigger) => trigger !== 'unindexed') ?? 'unindexed'];
}

import { ClueIndex } from './clue-index.js';
import { entriesMatching } from './hosts.js';
import { compileMatcher, type Subject, type Test } from './matcher.js';
import { globPattern, regexPattern } from './patterns.js';
import type { Rule } from './schema.js';

/** One way to notice that a rule's field may match: by a look-up, by a clue in the URL, or never. */
type Trigger = { keys: readonly string[] } | { clues: readonly string[] } | 'unindexed';

/** Finds the first matching rule of a list, testing only those that an index cannot rule out. */
export class RuleList {
  private readonly tests: Test[];
  private readonly byHostOrType = new Map<string, number[]>();
  private readonly byClue: ClueIndex;
  private readonly unindexed: number[] = [];

  constructor(private readonly rules: readonly Rule[]) {
    this.tests = rules.map(compileMatcher);
    const clues: [string, number][] = [];
    rules.forEach((rule, position) => {
      for (const trigger of triggersOf(rule)) {
        if (trigger === 'unindexed') this.unindexed.push(position);
        else if ('keys' in trigger) for (const key of trigger.keys) this.file(key, position);
        else for (const clue of trigger.clues) clues.push([clue, position]);
      }
    });
    this.byClue = new ClueIndex(clues);
  }

  find(subject: Subject): Rule | undefined {
    if (this.rules.length === 0) return undefined;
    const candidates = new Set(this.unindexed);
    for (const key of [...entriesMatching(subject.host), ...subject.resourceTypes.map(typeKey)]) {
      for (const position of this.byHostOrType.get(key) ?? []) candidates.add(position);
    }
    this.byClue.collect(subject.url, candidates);

    let first = Infinity;
    for (const position of candidates) {
      if (position < first && this.tests[position]?.(subject)) first = position;
    }
    return first === Infinity ? undefined : this.rules[first];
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

function triggersOf({ hosts, regex, glob, resourceTypes, match }: Rule): Trigger[] {
  // Most selective first.
  const triggers: Trigger[] = hosts ? [{ keys: hosts }] : [];
  for (const pattern of [glob && globPattern(glob), regex && regexPattern(regex)]) {
    if (!pattern) continue;
    const { clues } = pattern;
    const isUsable = clues?.every((clue) => clue.length >= ClueIndex.shortestClue);
    triggers.push(clues && isUsable ? { clues } : 'unindexed');
  }
  if (resourceTypes) triggers.push({ keys: resourceTypes.map(typeKey) });

  // When all fields must match, any one of them is enough to watch.
  if (match !== 'all') return triggers;
  return [triggers.find((trigger) => trigger !== 'unindexed') ?? 'unindexed'];
}

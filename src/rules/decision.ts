import { compileHop, type Hop, type Rules } from './compile.js';
import { asFetchedAsset } from './direct/files.js';
import type { MatchInput } from './match/input.js';
import type { Rule } from './schema.js';

export type Action = 'block' | 'passthrough' | 'direct' | 'chain' | 'none';

export interface Decision {
  readonly action: Action;
  readonly rule?: Rule;
  /** The entry of the rule's list that matched. */
  readonly filter?: string | undefined;
  /** What to try, in order. */
  readonly hops: readonly Hop[];
  /** The price of the first paid hop that would carry this request: what avoiding it saves. */
  readonly avoidedCostPerGb: number;
}

// Neither has a backoff status, so their answers are final.
const PASSTHROUGH = [compileHop({ name: 'passthrough', proxyUrl: null })];
const DIRECT = [compileHop({ name: 'direct', proxyUrl: null })];

/** Where a request may go. This is the only place that can send one from the user's own address. */
export function decide(rules: Rules, input: MatchInput, isSpent: (hop: Hop) => boolean): Decision {
  const blocking = rules.block.find(input);
  if (blocking) {
    const filter = blocking.list && rules.lists.entryFor(blocking.list, input, true);
    return { action: 'block', rule: blocking, filter, hops: [], avoidedCostPerGb: 0 };
  }

  const hops = rules.chain.hops.filter((hop) => appliesTo(hop, input) && !isSpent(hop));
  const avoidedCostPerGb =
    hops.find((hop) => hop.members.length > 0 && hop.costPerGb > 0)?.costPerGb ?? 0;

  const rule = rules.passthrough.find(input);
  if (rule) return { action: 'passthrough', rule, hops: PASSTHROUGH, avoidedCostPerGb };
  if (rules.chain.hops.length === 0) return { action: 'direct', hops: DIRECT, avoidedCostPerGb };
  return { action: hops.length > 0 ? 'chain' : 'none', hops, avoidedCostPerGb };
}

function appliesTo(hop: Hop, input: MatchInput): boolean {
  // A body, a WebSocket or a tunnel could carry anything, and could not be repeated whole.
  if (hop.anonymous && !input.isSimpleFetch) return false;
  if (!hop.applies || hop.applies(input)) return true;
  const asset = hop.fetchedFiles ? asFetchedAsset(input) : undefined;
  return asset !== undefined && hop.applies(asset);
}

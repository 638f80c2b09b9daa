import type { Explanation, StartReason } from '../api/explain.js';
import type { ThrottleInput } from '../rules/schema.js';
import { withDaemon, type Invocation } from './find-daemon.js';
import { printable, printableJson } from './format.js';

export interface ExplainChoice {
  readonly resourceType?: string;
  readonly method?: string;
  readonly session?: string;
  readonly referer?: string;
  readonly json?: boolean;
}

const MEANINGS: Record<Explanation['action'], string> = {
  block: 'answered 403, with nothing sent',
  passthrough: 'direct, from your own address',
  direct: 'from your own address, as the chain has no hops',
  chain: 'each hop in turn, until one is not refused',
  none: 'answered 502, as no hop applies',
};

const STORES: Record<NonNullable<Explanation['servedBy']>, string> = {
  cache: 'from the cache, with nothing sent',
  tape: 'from the tape that is replaying, or not at all; nothing is sent',
};

const LABEL_WIDTH = 9;

const START_REASONS: Record<Exclude<StartReason, 'first-hop'>, string> = {
  'new-visit': 'at the top: a page with no cookie, or no visit yet',
  visit: "at its visit's exit",
  'ahead-of-visit': "ahead of its visit's exit, which it falls back to",
  cause: 'as a page that another site led to: on its hop it takes the same exit',
  guess: 'as part of the latest page, since it names none: it may try earlier hops first',
  held: "at its visit's exit: the visit may be signed in, so it does not go back up",
  'refused-page': "at its visit's exit: nothing goes ahead while the page is a refusal",
  recheck: 'at the top: its visit has no cookies, or has been on a later hop for ten minutes',
  pinned: 'at the exit that its session is pinned to',
  learned: 'past a hop that this host has been refusing',
  'private-asset': 'past the anonymous hop: such assets have needed the whole request',
  'tunnel-fallback': 'in a relay, as the host refused every exit with our handshake',
};

export async function explain(
  invocation: Invocation,
  url: string,
  choice: ExplainChoice,
): Promise<void> {
  const { resourceType, method, session, referer } = choice;
  const question = { url, resourceType, method, session, ...(referer && { headers: { referer } }) };
  const answer = await withDaemon(invocation, (client) => client.explain(question));
  console.log(choice.json ? printableJson(answer) : describe(answer));
}

function describe({
  action,
  resourceType,
  rule,
  list,
  filter,
  hops,
  start,
  visit,
  whyPaid,
  skipped,
  anonymous,
  overBudget,
  servedBy,
  caveats,
  tunnel,
  relayed,
  throttle,
}: Explanation): string {
  const facts = {
    Type: resourceType,
    Action: `${action}: ${MEANINGS[action]}`,
    Rule: rule && JSON.stringify(rule),
    Filter: filter && `${filter}, in ${list}`,
    Served: servedBy && STORES[servedBy],
    Hops: hops.join(' → '),
    Start: start && start !== 'first-hop' && START_REASONS[start],
    Visit: visit,
    Paid: whyPaid,
    Identity:
      anonymous &&
      `withheld on ${anonymous.join(', ')}; repeated whole on the next hop if the answer may depend on it`,
    Skipped: skipped && `${skipped.join(', ')}, where this host has been refusing such requests`,
    Budget: overBudget && `spent on ${overBudget.join(', ')}`,
    Tunnel: tunnel && `relayed unread, by the rule ${JSON.stringify(tunnel)}`,
    Relayed:
      relayed &&
      `for ${relayed.client}, after ${relayed.sign}; until ${relayed.until}, or later if used`,
    Throttle: throttle?.map(describeThrottle).join('; '),
    Note: caveats,
  };
  // A filter comes from a list that somebody else wrote.
  const linesOf = (label: string, fact: string | readonly string[]): string[] =>
    [fact].flat().map((line, index) => (index ? '' : label).padEnd(LABEL_WIDTH) + printable(line));
  return Object.entries(facts)
    .flatMap(([label, fact]) => (fact ? linesOf(label, fact) : []))
    .join('\n');
}

function describeThrottle({ id, rate, concurrency, per = 'host' }: ThrottleInput): string {
  const limits = [rate, concurrency && `${concurrency} at once`].filter(Boolean);
  return `${limits.join(' and ')} for each ${per}, by the rule ${id}`;
}

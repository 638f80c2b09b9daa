import type { Explanation } from '../api/explain.js';
import { withDaemon, type Invocation } from './find-daemon.js';

export interface ExplainChoice {
  readonly resourceType?: string;
  readonly method?: string;
  readonly json?: boolean;
}

const MEANINGS: Record<Explanation['action'], string> = {
  block: 'answered 403, with nothing sent',
  passthrough: 'direct, from your own address',
  direct: 'from your own address, as the chain has no hops',
  chain: 'each hop in turn, until one is not refused',
  none: 'answered 502, as no hop applies',
};

export async function explain(
  invocation: Invocation,
  url: string,
  choice: ExplainChoice,
): Promise<void> {
  const question = { url, resourceType: choice.resourceType, method: choice.method };
  const answer = await withDaemon(invocation, (client) => client.explain(question));
  console.log(choice.json ? JSON.stringify(answer, null, 2) : describe(answer));
}

function describe({
  action,
  resourceType,
  rule,
  hops,
  skipped,
  anonymous,
  overBudget,
  tunnel,
}: Explanation): string {
  const facts = {
    Type: resourceType,
    Action: `${action}: ${MEANINGS[action]}`,
    Rule: rule && JSON.stringify(rule),
    Hops: hops.join(' → '),
    Identity:
      anonymous &&
      `withheld on ${anonymous.join(', ')}; repeated whole on the next hop if the answer may depend on it`,
    Skipped: skipped && `${skipped.join(', ')}, which this host has been refusing`,
    Budget: overBudget && `spent on ${overBudget.join(', ')}`,
    Tunnel: tunnel && `relayed unread, by the rule ${JSON.stringify(tunnel)}`,
  };
  return Object.entries(facts)
    .filter(([, fact]) => fact)
    .map(([label, fact]) => `${label.padEnd(8)} ${fact}`)
    .join('\n');
}

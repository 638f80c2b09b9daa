// Which hops a request tries, and in which order. Pure. It may skip hops, but never adds one.
import type { Chain, Hop } from '../rules/compile.js';
import type { Affinity } from './visit/affinity.js';

export interface Plan {
  /** The hop of each attempt. A hop with `tries` is listed that many times. */
  readonly attempts: readonly Hop[];
  /** The visit's hop, if the rules, the budgets and `maxBackoffs` let this request take it. */
  readonly visitHop: Hop | undefined;
}

/** `hops` are those that the rules allow. */
export function planAttempts(hops: readonly Hop[], chain: Chain, affinity: Affinity): Plan {
  const { isStrict, startsAtTop, ahead } = affinity;
  const start = startsAtTop ? undefined : affinity.position;
  const allowed = allowedAttempts(hops, chain);
  const visitHop = hops.find(({ name }) => name === start?.hop);
  if (!visitHop || !isWithinReach(visitHop, hops, chain))
    return { attempts: isStrict ? [] : allowed, visitHop: undefined };

  const position = hops.indexOf(visitHop);
  const earlier = hops
    .slice(0, position)
    .filter((hop) => allowed.includes(hop) && ahead?.includes(hop))
    // Keeps an attempt for the visit's own exit, unless there is only one.
    .slice(0, Math.max(chain.maxBackoffs, 1));
  const later = hops.slice(position + 1).filter((hop) => allowed.includes(hop));
  const attempts = [...earlier, ...(isStrict ? [visitHop] : withTries([visitHop, ...later]))];
  return { attempts: attempts.slice(0, 1 + chain.maxBackoffs), visitHop };
}

/** Whether what has been learned may skip this hop. The last is kept, or there might be no route. */
export function isOptional(hop: Hop, { attempts, visitHop }: Plan): boolean {
  return hop !== visitHop && hop !== attempts.at(-1);
}

/** Whether the request tries this hop ahead of its visit's own. */
export function isAheadOfVisit(hop: Hop, { attempts, visitHop }: Plan): boolean {
  if (!visitHop || hop === visitHop) return false;
  return !attempts.includes(visitHop) || attempts.indexOf(hop) < attempts.indexOf(visitHop);
}

function allowedAttempts(hops: readonly Hop[], { maxBackoffs }: Chain): readonly Hop[] {
  const attempts = withTries(hops);
  return attempts.length > 1 + maxBackoffs ? attempts.slice(0, 1 + maxBackoffs) : attempts;
}

function withTries(hops: readonly Hop[]): readonly Hop[] {
  if (hops.every(({ tries }) => tries === 1)) return hops;
  return hops.flatMap((hop) => Array<Hop>(hop.tries).fill(hop));
}

/** Hops for some requests only are not counted, so that an asset can reach what its page could. */
function isWithinReach(visitHop: Hop, hops: readonly Hop[], chain: Chain): boolean {
  const general = hops.filter((hop) => hop === visitHop || !(hop.applies || hop.anonymous));
  return allowedAttempts(general, chain).includes(visitHop);
}

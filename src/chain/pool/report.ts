// What GET /api/proxies shows. A pool may have 100,000 members, so it is walked in slices.
import { PROXY_STATES, type Learned, type Proxies, type ProxyPage } from '../../api/proxies.js';
import { maskProxy } from '../../common/end-proxy.js';
import { mapInSlices } from '../../common/slices.js';
import type { Chain, Hop } from '../../rules/compile.js';
import type { Member } from '../../rules/members.js';
import { describeFallback } from '../fallback/fallbacks.js';
import { hopKey, memberKey, type TrafficKind } from '../learn/breakers.js';
import type { ChainState } from '../state.js';

export interface HopMember {
  readonly hop: Hop;
  readonly member: Member;
}

const TRAFFIC_KINDS: readonly TrafficKind[] = ['pages', 'assets'];

export function* hopMembersOf({ hops }: Chain): Generator<HopMember> {
  for (const hop of hops) for (const member of hop.members) yield { hop, member };
}

/** With no `page`, it lists every end proxy in the chain's order. */
export async function reportProxies(
  chain: Chain,
  state: ChainState,
  page?: ProxyPage,
): Promise<Proxies> {
  const { members, counts } = page
    ? await selectPage(chain, state, page)
    : { members: hopMembersOf(chain), counts: undefined };
  const proxies = await mapInSlices(members, ({ hop, member }) =>
    Object.assign({ hop: hop.name, proxyUrl: maskProxy(member) }, state.health.report(member)),
  );
  const learned = chain.learn ? await listLearned(chain, state) : [];
  const relayed = chain.tunnelFallback
    ? state.fallbacks.inForce().map(describeFallback)
    : undefined;
  return { proxies, learned, relayed, ...counts };
}

async function selectPage(
  chain: Chain,
  { health }: ChainState,
  { offset = 0, limit = Infinity, search = '', order }: ProxyPage,
): Promise<{ members: HopMember[]; counts: Pick<Proxies, 'matching' | 'states'> }> {
  const wanted = search.trim().toLowerCase();
  const states: Record<string, number> = {};
  const groups = PROXY_STATES.map((): HopMember[] => []);
  await mapInSlices(hopMembersOf(chain), (one) => {
    const { state, lastError = '' } = health.report(one.member);
    states[state] = (states[state] ?? 0) + 1;
    const text =
      wanted && `${one.hop.name} ${maskProxy(one.member)} ${state} ${lastError}`.toLowerCase();
    if (text.includes(wanted))
      groups[order === 'worst' ? PROXY_STATES.indexOf(state) : 0]?.push(one);
  });
  const matching = ([] as HopMember[]).concat(...groups);
  return {
    members: matching.slice(offset, offset + limit),
    counts: { matching: matching.length, states },
  };
}

async function listLearned(chain: Chain, { breakers }: ChainState): Promise<Learned[]> {
  const open = breakers.list();
  if (open.length === 0) return [];
  const wanted = new Set(open.map(({ routeKey }) => routeKey));
  const routes = new Map<string, { hop: Hop; member?: Member; traffic: TrafficKind }>();
  for (const traffic of TRAFFIC_KINDS) {
    for (const hop of chain.hops) routes.set(hopKey(hop, traffic), { hop, traffic });
    await mapInSlices(hopMembersOf(chain), ({ hop, member }) => {
      const key = memberKey(member, traffic);
      if (wanted.has(key)) routes.set(key, { hop, member, traffic });
    });
  }
  return open.flatMap(({ host, routeKey, breaker }) => {
    const route = routes.get(routeKey);
    if (!route) return [];
    const { hop, member, traffic } = route;
    const nextProbe = new Date(breaker.probeAt).toISOString();
    const proxyUrl = member && maskProxy(member);
    return [{ host, hop: hop.name, proxyUrl, traffic, refusals: breaker.refusals, nextProbe }];
  });
}

// A position stands for an end proxy. Rules change, and its hop's name may come to mean another.
import { hasSessionPlaceholder } from '../../common/end-proxy.js';
import { quickHash } from '../../common/hash.js';
import type { Chain, Hop } from '../../rules/compile.js';
import type { Member } from '../../rules/members.js';
import { selectorOf } from '../pool/selection.js';
import { digitsOf, tunnelKeyOf, type Exit, type Position } from './exit.js';

export function exitThrough(member: Member, { key, isRotated }: Exit, chain: Chain): Exit {
  return { key, isRotated, memberId: member.id, account: accountOf(member, chain) };
}

/** The position as this chain has it, or none if its end proxy is gone. */
export function locate(chain: Chain, position: Position): Position | undefined {
  const { hops, sharedAccounts } = chain;
  const { exit } = position;
  const named = hops.find(({ name }) => name === position.hop);
  if (!exit) return named?.members.length === 0 ? position : undefined;

  const placeOn = (hop: Hop, member: Member | undefined): Position | undefined => {
    if (!member) return undefined;
    const account = accountOf(member, chain);
    if (hop === named && member.id === exit.memberId && account === exit.account) return position;
    return { hop: hop.name, exit: { ...exit, memberId: member.id, account } };
  };
  const byId = (hop: Hop): Position | undefined =>
    placeOn(hop, selectorOf(hop).byId(exit.memberId ?? ''));
  const found = (named && byId(named)) ?? hops.map(byId).find(Boolean);
  const { account } = exit;
  if (found || account === undefined || sharedAccounts.has(account)) return found;
  return hops.map((hop) => placeOn(hop, selectorOf(hop).byAccount(account))).find(Boolean);
}

/** A short name that differs whenever the exit does. It holds no credential. */
export function labelOf(
  chain: Chain,
  { hop, member, exit }: { hop: Hop; member: Member; exit: Exit },
  sessionKey: string,
): string {
  const tag = (key: string): string =>
    (quickHash(`${accountOf(member, chain) ?? member.id} ${key}`) >>> 8)
      .toString(16)
      .padStart(6, '0');
  if (!hasSessionPlaceholder(member)) return tag(tunnelKeyOf(hop, member, exit, sessionKey));
  // A session has the same digits at every gateway.
  return chain.gateways > 1 ? `${digitsOf(exit.key)}-${tag('')}` : digitsOf(exit.key);
}

/** None if the chain tells members apart by their passwords alone, as some vendors do. */
function accountOf({ account }: Member, { sharedAccounts }: Chain): number | undefined {
  return sharedAccounts.has(account) ? undefined : account;
}

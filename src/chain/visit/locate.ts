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
export function locate({ hops, sharedAccounts }: Chain, position: Position): Position | undefined {
  const { exit } = position;
  const named = hops.find(({ name }) => name === position.hop);
  if (!exit) return named?.members.length === 0 ? position : undefined;

  const hasMember = (hop: Hop): boolean => selectorOf(hop).byId(exit.memberId ?? '') !== undefined;
  if (named && hasMember(named)) return position;
  const renamed = hops.find(hasMember);
  if (renamed) return { hop: renamed.name, exit };

  if (exit.account === undefined || sharedAccounts.has(exit.account)) return undefined;
  for (const hop of hops) {
    const member = selectorOf(hop).byAccount(exit.account);
    if (member) return { hop: hop.name, exit: { ...exit, memberId: member.id } };
  }
  return undefined;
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

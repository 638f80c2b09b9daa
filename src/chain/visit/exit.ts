// An exit is the address that a site sees: a member of a hop, and a key for that member.
import { hash, randomBytes } from 'node:crypto';
import {
  hasSessionPlaceholder,
  SESSION_PLACEHOLDER,
  type EndProxy,
} from '../../common/end-proxy.js';
import type { Hop } from '../../rules/compile.js';

/** A fleet stores exits and positions in Redis as they are, so a field may be added but not changed. */
export interface Exit {
  /** Names the exit. A sticky pool hashes it, and the digits of `{session}` come from it. */
  readonly key: string;
  /** It took the place of another exit. */
  readonly isRotated: boolean;
  /** Set once a member has been chosen for it. */
  readonly memberId?: string | undefined;
  /** That member's account, by which it is known after its password has changed. */
  readonly account?: number | undefined;
  /** The members on which this traffic was blocked lately. */
  readonly blockedIds?: readonly string[] | undefined;
}

/** A place in the chain: a hop's name and, unless the hop is direct, an exit on it. */
export interface Position {
  readonly hop: string;
  readonly exit: Exit | undefined;
}

/** Random, so that neither a restart nor another daemon comes back to a rotated exit. */
const RUN_ID = randomBytes(8).toString('hex');
let exitCount = 0;

export function newExit(): Exit {
  return { key: `${RUN_ID}-${++exitCount}`, isRotated: true };
}

export function isSameExit(one: Exit | undefined, other: Exit | undefined): boolean {
  return one?.key === other?.key && one?.memberId === other?.memberId;
}

export function isSamePosition(one: Position | undefined, other: Position): boolean {
  return one?.hop === other.hop && isSameExit(one.exit, other.exit);
}

/** Whether an exit lasts only as long as its client connection or its request. A session's never does. */
export function isShortLived({ rotate }: Hop, isSession: boolean): boolean {
  return !isSession && (rotate === 'connection' || rotate === 'request');
}

/** Requests to one member share a tunnel only if this is the same. `sessionKey` is a named visitor's. */
export function tunnelKeyOf(hop: Hop, member: EndProxy, exit: Exit, sessionKey: string): string {
  if (sessionKey) return `${exit.key}\n${sessionKey}`;
  // In a plain pool the member is the exit, and all who use it may share its tunnels.
  const hasOwnTunnels =
    isShortLived(hop, false) ||
    hasSessionPlaceholder(member) ||
    (exit.isRotated && hop.members.length === 1);
  return hasOwnTunnels ? exit.key : '';
}

/** Turns `{session}` in the credentials into 8 digits that stand for the key. */
export function withSession(proxy: EndProxy, key: string): EndProxy {
  const { username, password } = proxy;
  if (!hasSessionPlaceholder(proxy)) return proxy;
  const digits = digitsOf(key);
  return {
    ...proxy,
    username: username.replaceAll(SESSION_PLACEHOLDER, digits),
    password: password.replaceAll(SESSION_PLACEHOLDER, digits),
  };
}

/** The value of `{session}`. It has no leading zero, for vendors that read it as a number. */
export function digitsOf(key: string): string {
  return String(1e7 + (hash('sha256', key, 'buffer').readUIntBE(0, 6) % 9e7));
}

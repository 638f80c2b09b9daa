// A hop's end proxies, ready to be picked and dialled.
import { isDeepStrictEqual } from 'node:util';
import { formatProxy, type EndProxy } from '../common/end-proxy.js';
import { hash32, sha256 } from '../common/hash.js';
import { mapInSlices } from '../common/slices.js';
import { proxyUrlsOf, withCredentials } from './config/chain.js';
import { parseProxy } from './config/proxy-formats.js';
import type { HopConfig } from './schema.js';

export interface Member extends EndProxy {
  /** What a sticky pool hashes. It leaves out the password, so sessions stay when that changes. */
  readonly seed: number;
  /** A hash of all but the password. */
  readonly account: number;
}

export async function membersOf(hop: HopConfig): Promise<Member[]> {
  const members = new Map<string, Member>();
  const names = new Set<string>();
  await mapInSlices(proxyUrlsOf(hop), (written) => {
    const proxy = withCredentials(parseProxy(written), hop);
    const { protocol, host, port, username, password } = proxy;
    const id = sha256(formatProxy(proxy)).slice(0, 24);
    if (members.has(id)) return;
    const name = `${protocol} ${host} ${port} ${username}`;
    const account = hash32(name);
    const seed = names.has(name) ? hash32(id) : account;
    names.add(name);
    members.set(id, { protocol, host, port, username, password, id, seed, account });
  });
  return [...members.values()];
}

export function hasSamePool(one: HopConfig, other: HopConfig): boolean {
  const isSameLogin = one.username === other.username && one.password === other.password;
  return isSameLogin && isDeepStrictEqual(one.proxyUrl, other.proxyUrl);
}

// A hop's end proxies, ready to be picked and dialled.
import { isDeepStrictEqual } from 'node:util';
import { formatProxy, type EndProxy, type ProxyAddress } from '../common/end-proxy.js';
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
  await mapInSlices(addressesOf(hop), (proxy) => {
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

function* addressesOf(hop: HopConfig): Generator<ProxyAddress> {
  for (const written of proxyUrlsOf(hop)) {
    const { lastPort, ...first } = withCredentials(parseProxy(written), hop);
    yield first;
    for (let port = first.port + 1; port <= (lastPort ?? 0); port++) yield { ...first, port };
  }
}

export function hasSamePool(one: HopConfig, other: HopConfig): boolean {
  const isSameLogin = one.username === other.username && one.password === other.password;
  return isSameLogin && isDeepStrictEqual(one.proxyUrl, other.proxyUrl);
}

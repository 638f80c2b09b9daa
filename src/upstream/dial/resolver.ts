// Names go to the system's resolver, which knows the hosts file and search domains. Each look-up
// blocks one of libuv's threads, of which bin/shunpike.js asks for many.
import type { LookupAddress, LookupOptions } from 'node:dns';
import { lookup } from 'node:dns/promises';

const pending = new Map<string, Promise<LookupAddress[]>>();

/** Dials of one name share a look-up, so a slow name takes one thread however often it is asked for. */
export function resolveName(
  host: string,
  { family, hints }: LookupOptions,
): Promise<LookupAddress[]> {
  const key = `${family} ${hints} ${host}`;
  let addresses = pending.get(key);
  if (!addresses) {
    addresses = lookup(host, { family, hints, all: true }).finally(() => pending.delete(key));
    pending.set(key, addresses);
  }
  return addresses;
}

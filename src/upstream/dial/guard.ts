import type { LookupAddress } from 'node:dns';
import { isIP, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import { networkInterfaces } from 'node:os';
import { hostAndPort, isLocalhostName, type AddressRange } from '../../common/addresses.js';
import { ProxyError } from '../../http/proxy-error.js';
import {
  refusalFor,
  type AddressPolicy,
  type Listener,
  type AddressRefusal,
} from './address-policy.js';
import { resolveName } from './resolver.js';

const LOOPBACK: LookupAddress[] = [
  { address: '127.0.0.1', family: 4 },
  { address: '::1', family: 6 },
];

const REASONS: Record<AddressRefusal, string> = {
  'own-listener': "is one of this proxy's own ports",
  'link-local': 'is a link-local address; --allow-target opens a range',
  private:
    'is a private address, and this proxy listens off loopback; --allow-target opens a range',
};

/** Node's 250 ms would abandon a distant server's first address before it could answer. */
const WAIT_PER_ADDRESS_MS = 2_000;

type AddressCheck = (ip: string) => ProxyError | undefined;

/** Checks every address that a name resolves to. Only the checked addresses are dialled. */
export class AddressGuard {
  private readonly listeners = new Map<number, Listener[]>();
  private readonly policy: Omit<AddressPolicy, 'listeners'>;

  constructor(isExposed: boolean, allowed: readonly AddressRange[]) {
    this.policy = { interfaces, isExposed, allowed };
  }

  /** Refuses dials to one of our own listeners, until the function that it returns is called. */
  protect(listener: Listener): () => void {
    const { port } = listener;
    this.listeners.set(port, [...(this.listeners.get(port) ?? []), listener]);
    return () => {
      const others = this.listeners.get(port)?.filter((one) => one !== listener) ?? [];
      if (others.length > 0) this.listeners.set(port, others);
      else this.listeners.delete(port);
    };
  }

  toOrigin(host: string, port: number): TcpNetConnectOpts {
    return connectOptions(host, port, (ip) => {
      const refusal = this.refusalOf(ip, port);
      if (!refusal) return undefined;
      return new ProxyError('forbidden-address', `${hostAndPort(ip, port)} ${REASONS[refusal]}`);
    });
  }

  /** The user chose the end proxy, so only this daemon's own ports are refused. */
  toEndProxy(host: string, port: number): TcpNetConnectOpts {
    return connectOptions(host, port, (ip) => {
      if (this.refusalOf(ip, port) !== 'own-listener') return undefined;
      const address = hostAndPort(ip, port);
      return new ProxyError('loop', `the end proxy ${address} is this daemon, which makes a loop`);
    });
  }

  private refusalOf(ip: string, port: number): AddressRefusal | undefined {
    return refusalFor(ip, port, { ...this.policy, listeners: this.listeners.get(port) ?? [] });
  }
}

function interfaces(): string[] {
  return Object.values(networkInterfaces()).flatMap((list = []) => list.map((one) => one.address));
}

function connectOptions(host: string, port: number, check: AddressCheck): TcpNetConnectOpts {
  // Node does not look up a literal address.
  const refusal = isIP(host) ? check(host) : undefined;
  if (refusal) throw refusal;
  return {
    host,
    port,
    lookup: checkedLookup(check),
    autoSelectFamily: true,
    autoSelectFamilyAttemptTimeout: WAIT_PER_ADDRESS_MS,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 45_000,
  };
}

function checkedLookup(check: AddressCheck): LookupFunction {
  return (host, options, callback) => {
    const finish = (error: Error | null, addresses: LookupAddress[] = []): void =>
      callback(
        error ?? addresses.map(({ address }) => check(address)).find(Boolean) ?? null,
        addresses,
      );
    if (isLocalhostName(host)) process.nextTick(finish, null, LOOPBACK);
    else resolveName(host, options).then((addresses) => finish(null, addresses), finish);
  };
}

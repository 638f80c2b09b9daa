import { type AddressInfo, type Server } from 'node:net';
import ipaddr from 'ipaddr.js';
import { codeOf, InputError, messageOf } from './errors.js';

export type Address = ipaddr.IPv4 | ipaddr.IPv6;
export type AddressRange = [Address, number];

export interface PortRange {
  readonly from: number;
  readonly to: number;
}

/** Reads `10.0.0.0/8`, or a single address. */
export function parseRange(text: string): AddressRange {
  if (ipaddr.isValidCIDR(text)) return ipaddr.parseCIDR(text);
  if (!ipaddr.isValid(text)) {
    throw new InputError(`"${text}" is not an address range; write one such as 10.0.0.0/8`);
  }
  const address = ipaddr.process(text);
  return [address, address.kind() === 'ipv4' ? 32 : 128];
}

export function inRanges(address: Address, ranges: readonly AddressRange[]): boolean {
  return ranges.some((range) => range[0].kind() === address.kind() && address.match(range));
}

/** RFC 6761 section 6.3: these names always mean this machine. */
export function isLocalhostName(host: string): boolean {
  return /(^|\.)localhost\.?$/i.test(host);
}

export function isLoopback(host: string): boolean {
  if (isLocalhostName(host)) return true;
  return ipaddr.isValid(host) && ipaddr.process(host).range() === 'loopback';
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function withoutBrackets(host: string): string {
  return host.startsWith('[') && host.endsWith(']') ? host.slice(1, -1) : host;
}

export function withoutTrailingDot(host: string): string {
  return host.endsWith('.') ? host.slice(0, -1) : host;
}

/** The URL of one of our listeners. `host` stands in for the address of one that listens on all. */
export function localUrl(
  { address, port }: Pick<AddressInfo, 'address' | 'port'>,
  host = '127.0.0.1',
): string {
  const isWildcard = address === '0.0.0.0' || address === '::';
  return `http://${hostAndPort(isWildcard ? withoutBrackets(host) : address, port)}`;
}

/** Binds a server; a failure names the flag that chose the port. */
export function listen(
  server: Server,
  host: string,
  port: number,
  flag: string,
): Promise<AddressInfo> {
  return new Promise((resolve, reject) => {
    server.once('error', (error) => {
      const cause =
        codeOf(error) === 'EADDRINUSE'
          ? `the port is in use; choose another with ${flag}`
          : messageOf(error);
      reject(new Error(`cannot listen on ${hostAndPort(host, port)}: ${cause}`, { cause: error }));
    });
    server.listen({ host, port, backlog: 4096 }, () => resolve(server.address() as AddressInfo));
  });
}

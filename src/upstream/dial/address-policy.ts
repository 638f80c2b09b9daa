// Which addresses a direct dial may reach. Pure: nothing here resolves or dials.
import ipaddr from 'ipaddr.js';
import { inRanges, type Address, type AddressRange } from '../../common/addresses.js';

export interface Listener {
  readonly address: string;
  readonly port: number;
}

export interface AddressPolicy {
  readonly listeners: readonly Listener[];
  /** This machine's own addresses, on which a wildcard listener also answers. */
  readonly interfaces: () => readonly string[];
  /** Whether other machines can use the proxy, and so could reach inward through it. */
  readonly isExposed: boolean;
  readonly allowed: readonly AddressRange[];
}

export type AddressRefusal = 'own-listener' | 'link-local' | 'private';

const PRIVATE_RANGES = new Set([
  'unspecified',
  'loopback',
  'private',
  'carrierGradeNat',
  'uniqueLocal',
  'deprecatedSiteLocal',
]);

export function refusalFor(
  ip: string,
  port: number,
  policy: AddressPolicy,
): AddressRefusal | undefined {
  const forms = formsOf(ip);
  if (forms.some((form) => isOwnListener(form, port, policy))) return 'own-listener';
  if (forms.some((form) => inRanges(form, policy.allowed))) return undefined;
  const ranges = forms.map((form) => form.range());
  if (ranges.includes('linkLocal')) return 'link-local';
  if (policy.isExposed && ranges.some((range) => PRIVATE_RANGES.has(range))) return 'private';
  return undefined;
}

function isOwnListener(address: Address, port: number, policy: AddressPolicy): boolean {
  const equals = (ip: string): boolean => parse(ip).toString() === address.toString();
  return policy.listeners.some((listener) => {
    if (listener.port !== port) return false;
    if (address.range() === 'unspecified' || equals(listener.address)) return true;
    const isWildcard = parse(listener.address).range() === 'unspecified';
    return isWildcard && (address.range() === 'loopback' || policy.interfaces().some(equals));
  });
}

function parse(ip: string): Address {
  return ipaddr.process(ip.replace(/%.*/, ''));
}

/** The address, and the IPv4 address that a translator would turn it into. */
function formsOf(ip: string): Address[] {
  const address = parse(ip);
  const embedded = address instanceof ipaddr.IPv6 ? embeddedIPv4(address) : undefined;
  return embedded ? [address, new ipaddr.IPv4(embedded)] : [address];
}

function embeddedIPv4(address: ipaddr.IPv6): number[] | undefined {
  const bytes = address.toByteArray();
  const range: string = address.range();
  if (range === '6to4') return bytes.slice(2, 6);
  if (range === 'teredo') return bytes.slice(12).map((byte) => byte ^ 0xff);
  if (range === 'rfc6052' || range === 'rfc6145') return bytes.slice(12);
  const isCompatibleForm = bytes.slice(0, 12).every((byte) => byte === 0) && bytes[12] !== 0;
  return isCompatibleForm ? bytes.slice(12) : undefined;
}

import { isIP } from 'node:net';
import { parse as parseHostname } from 'tldts';

/** An address, or a name under a real or reserved top-level domain: not `ads.js`, nor `john.doe`. */
export function isSurelyHost(name: string): boolean {
  if (isIP(name) || /\.(?:test|example|localhost)$/.test(name)) return true;
  return name.includes('.') && parseHostname(name).isIcann === true;
}

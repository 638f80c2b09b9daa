// Tells what a client is speaking inside a CONNECT tunnel, from its first bytes. Pure.
import { METHODS } from 'node:http';
import { LIMITS } from '../common/limits.js';

export type Protocol = 'tls' | 'http' | 'other';

const TLS_HANDSHAKE = 0x16;
const TLS_MAJOR_VERSION = 0x03;

/** Undefined until there are enough bytes to tell. */
export function sniff(bytes: Buffer): Protocol | undefined {
  if (bytes[0] === TLS_HANDSHAKE) {
    if (bytes.length < 2) return undefined;
    return bytes[1] === TLS_MAJOR_VERSION ? 'tls' : 'other';
  }
  const start = bytes.toString('latin1', 0, 16);
  if (!METHODS.some((method) => `${method} `.startsWith(start.slice(0, method.length + 1)))) {
    return 'other';
  }
  // Other protocols also begin with GET or OPTIONS, so the end of the line decides.
  const lineEnd = bytes.indexOf('\n');
  if (lineEnd < 0) return bytes.length > LIMITS.headerBytes ? 'http' : undefined;
  const ending = bytes.toString('latin1', Math.max(lineEnd - 10, 0), lineEnd);
  return / HTTP\/1\.[01]\r?$/.test(ending) ? 'http' : 'other';
}

import { hash, timingSafeEqual } from 'node:crypto';

export function sha256(data: string | Buffer): string {
  return hash('sha256', data, 'hex');
}

/** Compares in constant time. Hashing first hides the length too. */
export function secretsMatch(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}

/** FNV-1a, unsigned. For hot paths, where a collision does little harm. */
export function quickHash(text: string, hashSoFar = 0x811c9dc5): number {
  let bits = hashSoFar;
  for (let index = 0; index < text.length; index++)
    bits = Math.imul(bits ^ text.charCodeAt(index), 0x01000193);
  return bits >>> 0;
}

/** The first 32 bits of SHA-256, signed. */
export function hash32(text: string): number {
  return Number.parseInt(sha256(text).slice(0, 8), 16) | 0;
}

// Tells kinds of client apart by what they show before any request: a CONNECT and a ClientHello. Pure.
import { quickHash } from '../common/hash.js';

export interface ClientKind {
  /** The same for every connection of one program. */
  readonly id: string;
  /** For people: `Chromium`, `Firefox`, `curl`. */
  readonly name: string;
  readonly isBrowser: boolean;
  /** RFC 8701. Chromium does, and so do the tools that pose as it. */
  readonly sendsGrease: boolean;
}

/** RFC 8446 section 4.1.2: after the record's and the message's heads, the version and the random. */
const SESSION_ID_AT = 43;

/** `userAgent` is the CONNECT's, and `hello` the start of the ClientHello. */
export function clientKindOf(userAgent: string | undefined, hello: Buffer): ClientKind {
  const offered = cipherSuitesIn(hello);
  const suites = offered.filter((suite) => (suite & 0x0f0f) !== 0x0a0a);
  const product = /^[\w.-]{1,32}/.exec(userAgent ?? '')?.[0] ?? 'a tool';
  const browser = /\b(Firefox|Chrome|HeadlessChrome)\//.exec(userAgent ?? '')?.[1];
  return {
    id: quickHash(`${product} ${suites.join()}`).toString(36),
    name: browser?.replace(/.*Chrome/, 'Chromium') ?? product,
    isBrowser: product === 'Mozilla',
    sendsGrease: suites.length < offered.length,
  };
}

function cipherSuitesIn(hello: Buffer): number[] {
  const lengthAt = SESSION_ID_AT + 1 + (hello[SESSION_ID_AT] ?? 0);
  if (hello.length < lengthAt + 2) return [];
  const end = Math.min(lengthAt + 2 + hello.readUInt16BE(lengthAt), hello.length);
  const suites: number[] = [];
  for (let at = lengthAt + 2; at + 2 <= end; at += 2) suites.push(hello.readUInt16BE(at));
  return suites;
}

// Who may use the proxy, and which session they speak for.
import { isUtf8 } from 'node:buffer';
import ipaddr from 'ipaddr.js';
import { inRanges, type AddressRange } from '../common/addresses.js';
import { secretsMatch } from '../common/hash.js';
import { LIMITS } from '../common/limits.js';
import { ProxyError } from '../http/proxy-error.js';

export interface Credentials {
  readonly username: string;
  readonly password: string;
}

export interface AccessPolicy {
  readonly auth: Credentials | undefined;
  /** Empty lets every address in. */
  readonly allowedClients: readonly AddressRange[];
}

export function isAllowedClient(address: string | undefined, policy: AccessPolicy): boolean {
  if (policy.allowedClients.length === 0) return true;
  const ip = address?.replace(/%.*/, '') ?? '';
  return ipaddr.isValid(ip) && inRanges(ipaddr.process(ip), policy.allowedClients);
}

/** Checks Proxy-Authorization, and returns the session that its username names, if any. */
export function authenticate(
  header: string | undefined,
  { auth }: AccessPolicy,
): string | undefined {
  const given = header === undefined ? undefined : readBasic(header);
  if (!auth) return checkedSession(given?.username);
  if (!given) throw challenge();

  const hasSession = given.username.startsWith(`${auth.username}+`);
  const username = hasSession ? auth.username : given.username;
  if (!secretsMatch(`${username}:${given.password}`, `${auth.username}:${auth.password}`)) {
    throw new ProxyError('unauthenticated', 'the proxy username or password is wrong');
  }
  return checkedSession(given.username.slice(auth.username.length + 1));
}

export function challenge(): ProxyError {
  return new ProxyError('unauthenticated', 'this proxy needs a username and password');
}

export function checkedSession(name: string | undefined): string | undefined {
  if (name && name.length > LIMITS.sessionNameLength) {
    const limit = `a session's name has at most ${LIMITS.sessionNameLength} characters`;
    throw new ProxyError('bad-request', limit);
  }
  return name || undefined;
}

/** Browsers and curl send a name in UTF-8, and Python's clients in Latin-1. */
export function textOf(bytes: Buffer): string {
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

function readBasic(header: string): Credentials | undefined {
  const encoded = /^basic +(\S+)$/i.exec(header)?.[1];
  if (!encoded) return undefined;
  const [username = '', ...password] = textOf(Buffer.from(encoded, 'base64')).split(':');
  return { username, password: password.join(':') };
}

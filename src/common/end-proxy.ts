import { hostAndPort } from './addresses.js';
import type { ProxyProtocol } from './proxy-protocols.js';

/** What replies and logs show in place of a password. */
export const MASK = '***';
export const SESSION_PLACEHOLDER = '{session}';

export interface ProxyAddress {
  readonly protocol: ProxyProtocol;
  readonly host: string;
  readonly port: number;
  /** Set if it stands for a pool: each port from `port` to this one. */
  readonly lastPort?: number;
  readonly username: string;
  readonly password: string;
}

export interface EndProxy extends ProxyAddress {
  /** Stable across daemons and restarts; differs when only the password does. */
  readonly id: string;
}

export function formatProxy(proxy: ProxyAddress): string {
  const { protocol, host, port, lastPort, username, password } = proxy;
  const credentials = password ? `${encode(username)}:${encode(password)}` : encode(username);
  return `${protocol}://${credentials && `${credentials}@`}${hostAndPort(host, port)}${lastPort ? `-${lastPort}` : ''}`;
}

/** Some vendors take an API key as the username with no password, and then that is the secret. */
export function maskProxy(proxy: ProxyAddress): string {
  const { protocol, host, port, lastPort, password } = proxy;
  const username = password ? proxy.username : proxy.username && MASK;
  return formatProxy({ protocol, host, port, lastPort, username, password: password && MASK });
}

/** Names an end proxy in errors and logs, with no part of its credentials. */
export function describeProxy({ protocol, host, port }: ProxyAddress): string {
  return `${protocol}://${hostAndPort(host, port)}`;
}

export function hasSessionPlaceholder({ username, password }: ProxyAddress): boolean {
  return username.includes(SESSION_PLACEHOLDER) || password.includes(SESSION_PLACEHOLDER);
}

export function speaksHttp({ protocol }: ProxyAddress): boolean {
  return protocol === 'http' || protocol === 'https';
}

/** The value of Proxy-Authorization for this end proxy, if it has credentials. */
export function basicCredentials({ username, password }: ProxyAddress): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/** Placeholders such as `{session}` stay readable. */
function encode(credential: string): string {
  if (/^[\w.-]*$/.test(credential)) return credential;
  return encodeURIComponent(Buffer.from(credential).toString()).replace(/%7B(\w+)%7D/g, '{$1}');
}

// Reads the URL that --redis gives. No message quotes it, as it may hold a password. Pure.
import { withoutBrackets } from '../../common/addresses.js';
import { MASK } from '../../common/end-proxy.js';
import { InputError } from '../../common/errors.js';

const DEFAULT_PORT = 6379;

export interface RedisAddress {
  readonly host: string;
  readonly port: number;
  readonly isSecure: boolean;
  readonly database: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
  /** How messages name the server. */
  readonly label: string;
}

export function parseAddress(text: string): RedisAddress {
  const url = URL.parse(text);
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol)) throw malformed();
  // A bare / ? or # ends a URL's authority, so what looks like the host may be part of a password.
  if (url.search || url.hash || !/^(\/\d*)?$/.test(url.pathname)) throw malformed();
  const port = Number(url.port || DEFAULT_PORT);
  return {
    host: withoutBrackets(url.hostname),
    port,
    isSecure: url.protocol === 'rediss:',
    database: Number(url.pathname.slice(1)),
    username: decode(url.username),
    password: decode(url.password),
    label: `Redis at ${url.hostname}:${port}`,
  };
}

/** A server that does not know a command repeats its arguments in the error. */
export function withoutPassword(message: string, { password }: RedisAddress): string {
  const shortened = message.replace(/,? with args beginning with.*/s, '');
  return password ? shortened.replaceAll(password, MASK) : shortened;
}

function decode(part: string): string | undefined {
  try {
    return decodeURIComponent(part) || undefined;
  } catch {
    throw malformed();
  }
}

function malformed(): InputError {
  return new InputError(
    '--redis: must read redis[s]://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], with any / ? # or % in the password percent-encoded',
  );
}

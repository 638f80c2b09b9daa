// NTLM and Negotiate sign a connection in, not a request (RFC 4559 section 6).
import type { ClientConnection, Exchange } from '../http/exchange.js';
import { headerValue } from '../http/headers.js';

const CONNECTION_SCHEME = /^(ntlm|negotiate)\b/i;
const MAX_ORIGINS_PER_CONNECTION = 256;

/** Knows which client connections have begun such a login, and to which origins. */
export class ConnectionLogins {
  private readonly logins = new WeakMap<ClientConnection, Map<string, string>>();
  private count = 0;

  /** If the request needs an upstream connection that only its client uses, a name for that. */
  bindingOf({ connection, headers, target }: Exchange): string | undefined {
    let bindings = this.logins.get(connection);
    const known = bindings?.get(target.origin);
    if (known || !CONNECTION_SCHEME.test(headerValue(headers, 'authorization') ?? '')) return known;
    if (!bindings || bindings.size >= MAX_ORIGINS_PER_CONNECTION) bindings = new Map();
    const binding = `login ${++this.count}`;
    this.logins.set(connection, bindings.set(target.origin, binding));
    return binding;
  }
}

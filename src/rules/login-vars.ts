// Fills the `{name}`s that a hop declares in its credentials. Pure.
import type { EndProxy } from '../common/end-proxy.js';
import { InputError } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';

export type Vars = Readonly<Record<string, string>>;

export interface LoginVars {
  readonly defaults: ReadonlyMap<string, string>;
  /** By name. Some vendors separate fields with `_`, and others spell `new_york` with it. */
  readonly separators: ReadonlyMap<string, ReadonlySet<string>>;
}

const NAME = /^[A-Za-z]\w{0,31}$/;
const PLACEHOLDER = /\{(\w+)\}/g;
const VALUE = /^[\w+. ]+$/;
/** What may stand before a value: a separator, a key, and what joins that to its value. */
const KEY_AT_END = /([^A-Za-z\d{}])[A-Za-z\d]+[^A-Za-z\d{}]?$/;
const MAX_KEY_LENGTH = 64;

export function compileLoginVars(
  declared: Vars | undefined,
  members: readonly EndProxy[],
): LoginVars | undefined {
  const defaults = new Map(Object.entries(declared ?? {}));
  if (defaults.size === 0) return undefined;
  const separators = new Map([...defaults.keys()].map((name) => [name, new Set<string>()]));
  const credentials = new Set(members.flatMap(({ username, password }) => [username, password]));
  for (const credential of credentials) {
    for (const { 0: placeholder, 1: name = '', index } of credential.matchAll(PLACEHOLDER)) {
      const before = credential.slice(Math.max(index - MAX_KEY_LENGTH, 0), index);
      const separator = separatorBetween(before, credential.slice(index + placeholder.length));
      if (separator) separators.get(name)?.add(separator);
    }
  }
  return { defaults, separators };
}

/** What would end a value here: `-` in `me-city_{city}`, and `_` in `pw_city-{city}`. */
function separatorBetween(before: string, after: string): string | undefined {
  const next = /^[^A-Za-z\d{]/.exec(after)?.[0];
  return next ?? KEY_AT_END.exec(before)?.[1] ?? /[^A-Za-z\d}]$/.exec(before)?.[0];
}

export function checkVarNames(vars: Vars | undefined, field: string): void {
  const names = Object.keys(vars ?? {});
  if (names.includes('session')) {
    throw new InputError(`${field}.session: {session} is filled in by Shunpike; use another name`);
  }
  if (!names.every((name) => NAME.test(name))) {
    throw new InputError(`${field}: a name is a letter, then up to 31 letters, digits or _`);
  }
}

/** Any other character may be what the vendor separates fields with. */
export function checkVarValues(vars: Vars, field: string): void {
  for (const [name, value] of Object.entries(vars)) {
    if (VALUE.test(value) && value.length <= LIMITS.varLength) continue;
    throw new InputError(
      `${field}.${name}: must be 1 to ${LIMITS.varLength} letters, digits, spaces or _+. so that it cannot add a field to a login`,
    );
  }
}

/** Why these values cannot go in the hop's logins, if they cannot. */
export function conflictOf(login: LoginVars | undefined, vars: Vars): string | undefined {
  for (const [name, separators] of login?.separators ?? []) {
    const value = Object.hasOwn(vars, name) ? vars[name] : undefined;
    const held = value && [...separators].find((separator) => value.includes(separator));
    if (held)
      return `vars.${name}: cannot hold ${held === ' ' ? 'a space' : held}, which separates the fields of this hop's login`;
  }
  return undefined;
}

export function withVars(proxy: EndProxy, login: LoginVars | undefined, vars: Vars = {}): EndProxy {
  if (!login) return proxy;
  const fill = (credential: string): string =>
    credential.replace(PLACEHOLDER, (placeholder, name: string) => {
      const fallback = login.defaults.get(name);
      if (fallback === undefined) return placeholder;
      return (Object.hasOwn(vars, name) && vars[name]) || fallback;
    });
  return { ...proxy, username: fill(proxy.username), password: fill(proxy.password) };
}

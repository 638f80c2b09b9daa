// Fills the `{name}`s that a hop declares in its credentials. Pure.
import type { EndProxy } from '../common/end-proxy.js';
import { InputError } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';

export type Vars = Readonly<Record<string, string>>;

export interface LoginVars {
  readonly defaults: ReadonlyMap<string, string>;
  /** Some vendors separate fields with `_`, and others spell `new_york` with it. */
  readonly allowsUnderscore: boolean;
}

const NAME = /^[A-Za-z]\w{0,31}$/;
const PLACEHOLDER = /\{(\w+)\}/g;
const VALUE = /^\w+$/;

export function compileLoginVars(
  declared: Vars | undefined,
  members: readonly EndProxy[],
): LoginVars | undefined {
  const defaults = new Map(Object.entries(declared ?? {}));
  if (defaults.size === 0) return undefined;
  const usesUnderscore = (credential: string): boolean =>
    credential.includes('{') && credential.replace(PLACEHOLDER, '').includes('_');
  const allowsUnderscore = !members.some(
    ({ username, password }) => usesUnderscore(username) || usesUnderscore(password),
  );
  return { defaults, allowsUnderscore };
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
      `${field}.${name}: must be 1 to ${LIMITS.varLength} letters, digits or _, so that it cannot add a field to a login`,
    );
  }
}

/** Why these values cannot go in the hop's logins, if they cannot. */
export function conflictOf(login: LoginVars | undefined, vars: Vars): string | undefined {
  if (!login || login.allowsUnderscore) return undefined;
  const name = Object.keys(vars).find((one) => login.defaults.has(one) && vars[one]?.includes('_'));
  return name && `vars.${name}: cannot hold _, which separates the fields of this hop's login`;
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

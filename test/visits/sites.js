// What several flows' sites have in common.
import { DATACENTER } from './network.js';
import {
  form,
  page,
  redirect,
  refusal,
  scripted,
  SHOP,
  text,
  tokenFor,
  withCookie,
  withHeaders,
} from './web.js';

export const SIGNED_IN = 'signed in';

export const isDatacenter = ({ from }) => from === DATACENTER;

/** Gives the datacenter a 403 for these paths, or for all if none is given. */
export function refusingDatacenter(site, ...paths) {
  return (asked) => {
    const isGuarded = paths.length === 0 || paths.includes(asked.path);
    return isGuarded && isDatacenter(asked) ? refusal(403) : site(asked);
  };
}

/** Gives a lasting cookie with the first page. */
export function givingCookie(site) {
  return (asked) =>
    asked.isPage && !asked.cookies.cart ? withCookie('cart=1', site(asked)) : site(asked);
}

export const withLogin = (asked, answer) => withCookie(`login=${tokenFor(asked)}`, answer);
export const loginOf = (asked) =>
  asked.cookies.login === tokenFor(asked) ? SIGNED_IN : 'signed out';

/** A site whose login is bound to an address. `routes` are further handlers, by path. */
export function withAccounts(routes = {}) {
  return (asked) => {
    const { path, method, isPage } = asked;
    if (routes[path]) return routes[path](asked);
    if (path !== '/login') return isPage ? page(loginOf(asked)) : text(loginOf(asked));
    return method === 'POST' ? withLogin(asked, redirect('/welcome')) : page('form', form(path));
  };
}

/** The same, where only the login's form refuses the datacenter. */
export const withGuardedLogin = (routes) => refusingDatacenter(withAccounts(routes), '/login');

export async function signIn({ open, click }) {
  await open(`${SHOP}/login`);
  return click();
}

/** Runs `solve` and reloads. A visitor who is challenged over and over gives up. */
export function challenge(solve, html) {
  const script = `
    sessionStorage.rounds = Number(sessionStorage.rounds ?? 0) + 1;
    if (sessionStorage.rounds > 3) return 'challenged for good';
    ${solve};
    location.reload();
    await never`;
  return withHeaders({ 'cf-mitigated': 'challenge' }, { ...scripted(script, html), status: 403 });
}

export const challengeFor = (asked) => challenge(`await post('/verify', '${tokenFor(asked)}')`);
export const isCleared = (asked) => asked.cookies.pass === tokenFor(asked);
export const withClearance = (asked, answer) => withCookie(`pass=${tokenFor(asked)}`, answer);

/** Clears a visitor who posts the token of their own address. */
export const verify = (asked) =>
  String(asked.body) === tokenFor(asked) ? withClearance(asked, text('ok')) : { status: 400 };

/** Serves only a URL whose `token` was made for the address that asks. */
export const bound = (site) => (asked) =>
  asked.query.token === tokenFor(asked) ? site(asked) : refusal(403);

export const withoutReferrer = (site) => (asked) =>
  withHeaders({ 'Referrer-Policy': 'same-origin' }, site(asked));

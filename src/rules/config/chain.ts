import { formatProxy, type ProxyAddress } from '../../common/end-proxy.js';
import { InputError, locate } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import { checkVarNames } from '../login-vars.js';
import { normalizeMatcher } from '../match/matcher.js';
import type { ChainConfig, ChainInput, HopConfig, HopInput } from '../schema.js';
import { STATIC_DIRECT_HOP } from '../static-assets.js';
import { childField } from '../validate.js';
import { parseProxy } from './proxy-formats.js';
import { checkSigns } from './signs.js';

/** RFC 1929 gives each credential one length byte. */
const MAX_SOCKS_CREDENTIAL_BYTES = 255;

/** The name of the `staticDirect` hop if one of the user's own is called `direct`. */
const SPARE_STATIC_NAME = 'static-direct';

/** Checks what the schema cannot, names every hop and formats every end proxy as a URL. */
export function normalizeChain(input: ChainInput, field: string): ChainConfig {
  const givenNames = input.hops.map((hop) => hop.name?.trim());
  const taken = new Set(input.staticDirect ? [staticHopName(givenNames)] : []);
  if (input.staticDirect && input.hops.length === 0) {
    throw new InputError(
      `${childField(field, 'staticDirect')}: needs a hop for the other requests; add one to hops`,
    );
  }
  checkSigns(input.backoffOn, childField(field, 'backoffOn'));
  const firstNumber = input.staticDirect ? 2 : 1;
  const hops = input.hops.map((hop, index) => {
    const hopField = `${childField(field, 'hops')}[${index}]`;
    const isFree = !taken.has('direct') && !givenNames.includes('direct');
    const fallback = hop.proxyUrl === null && isFree ? 'direct' : `hop-${firstNumber + index}`;
    const name = givenNames[index] || fallback;
    locate(`${hopField}.name`, () => checkName(name, hop, taken));
    taken.add(name);
    return normalizeHop({ ...hop, name }, hopField);
  });
  checkRanges(hops, childField(field, 'hops'));
  const { warnings, ...settings } = input;
  return { ...settings, hops };
}

/** The chain's hops, with the one that `staticDirect` stands for. */
export function hopsOf({ hops, staticDirect }: ChainConfig): HopConfig[] {
  if (!staticDirect) return hops;
  const name = staticHopName(hops.map((hop) => hop.name));
  return [normalizeHop({ name, ...STATIC_DIRECT_HOP }, 'staticDirect'), ...hops];
}

function staticHopName(otherNames: readonly (string | undefined)[]): string {
  return otherNames.includes('direct') ? SPARE_STATIC_NAME : 'direct';
}

export function proxyUrlsOf({ proxyUrl }: HopInput): string[] {
  if (proxyUrl === null) return [];
  return Array.isArray(proxyUrl) ? proxyUrl : [proxyUrl];
}

/** Rewrites each of a hop's end proxies, and keeps it a single one, a pool or direct. */
export function mapProxyUrls(
  { proxyUrl }: HopInput,
  rewrite: (written: string, index?: number) => string,
): HopInput['proxyUrl'] {
  if (proxyUrl === null) return null;
  return Array.isArray(proxyUrl) ? proxyUrl.map(rewrite) : rewrite(proxyUrl);
}

/** An end proxy with the credentials that a hop, or a list's row, gives beside its URL. */
export function withCredentials(
  proxy: ProxyAddress,
  given: Pick<HopInput, 'username' | 'password'>,
): ProxyAddress {
  return {
    protocol: proxy.protocol,
    host: proxy.host,
    port: proxy.port,
    ...(proxy.lastPort && { lastPort: proxy.lastPort }),
    username: given.username || proxy.username,
    password: given.password || proxy.password,
  };
}

function checkName(name: string, hop: HopInput, taken: ReadonlySet<string>): void {
  if (/\p{Cc}/u.test(name)) throw new InputError('has a control character; remove it');
  if (taken.has(name)) throw new InputError(`another hop is called "${name}"; choose another name`);
  if (name === 'passthrough' || (name === 'direct' && hop.proxyUrl !== null)) {
    throw new InputError(`"${name}" means traffic from your own address; choose another name`);
  }
}

function normalizeHop(hop: HopInput & { name: string }, field: string): HopConfig {
  const { name, onlyApplies, scheme, ...rest } = hop;
  if (Array.isArray(hop.proxyUrl) && hop.proxyUrl.length === 0) {
    throw new InputError(
      `${field}.proxyUrl: is an empty list; add members, or use null for direct`,
    );
  }
  if (hop.proxyUrl === null && (hop.username || hop.password)) {
    throw new InputError(`${field}: a direct hop takes no username or password; set its proxyUrl`);
  }
  if (hop.fetchedFiles && !hop.anonymous) {
    throw new InputError(
      `${field}.fetchedFiles: is for an anonymous hop; remove it, or add anonymous: true`,
    );
  }
  checkSigns(hop.backoffOn, `${field}.backoffOn`);
  checkVarNames(hop.vars, `${field}.vars`);
  const proxyUrl = mapProxyUrls(hop, (written, index) =>
    locate(`${field}.proxyUrl${index === undefined ? '' : `[${index}]`}`, () => {
      const proxy = parseProxy(written, scheme);
      checkCredentials(proxy, hop);
      return formatProxy(proxy);
    }),
  );
  const matcher = onlyApplies && normalizeMatcher(onlyApplies, `${field}.onlyApplies`);
  return { name, ...rest, proxyUrl, ...(matcher && { onlyApplies: matcher }) };
}

/** A few short lines could stand for millions of end proxies. */
function checkRanges(hops: readonly HopConfig[], field: string): void {
  let ports = 0;
  for (const url of hops.flatMap(proxyUrlsOf)) {
    const [, first, last] = /:(\d+)-(\d+)$/.exec(url) ?? [];
    if (last) ports += Number(last) - Number(first) + 1;
  }
  if (ports <= LIMITS.poolMembers) return;
  throw new InputError(
    `${field}: their ranges hold ${ports} ports, and may hold ${LIMITS.poolMembers}; narrow them`,
  );
}

function checkCredentials(proxy: ProxyAddress, hop: HopInput): void {
  if ((proxy.username && hop.username) || (proxy.password && hop.password)) {
    throw new InputError('has credentials, and so does the hop; give them in one place');
  }
  const { protocol, username, password } = withCredentials(proxy, hop);
  if (!protocol.startsWith('socks')) return;
  const longest = Math.max(Buffer.byteLength(username), Buffer.byteLength(password));
  if (longest > MAX_SOCKS_CREDENTIAL_BYTES) {
    throw new InputError(`SOCKS credentials hold at most ${MAX_SOCKS_CREDENTIAL_BYTES} bytes each`);
  }
}

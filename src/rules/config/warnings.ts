// Rules that are valid, but that probably do not do what their author meant. Pure.
import { PROXY_PROTOCOLS } from '../../common/proxy-protocols.js';
import { isCountry } from '../lists/countries.js';
import type { ChainConfig, HopConfig, NormalMatcher, Sections } from '../schema.js';
import { childField } from '../validate.js';
import { proxyUrlsOf } from './chain.js';
import { faultOfGlob, faultOfRegex } from './pattern-warnings.js';
import { parseProxy } from './proxy-formats.js';

const MAX_WARNINGS = 100;
const EMPTY_CHAIN =
  'the chain is empty, so every request goes direct, from your own address; give --upstream or --config, or PUT /api/chain';

export function warningsAbout(sections: Sections): string[] {
  const isEmpty = sections.chain.hops.length === 0;
  return [...(isEmpty ? [EMPTY_CHAIN] : []), ...warningsAboutRules(sections)];
}

export function warningsAboutRules(sections: Sections): string[] {
  const { block, passthrough, throttle = [], chain } = sections;
  const aboutPassthrough = chain.hops.length > 0 ? aboutDirectMatcher : warningsAboutMatcher;
  return [
    ...warningsAboutChain(chain, 'chain'),
    ...passthrough.flatMap((rule, index) => aboutPassthrough(rule, `passthrough[${index}]`)),
    ...block.flatMap((rule, index) => warningsAboutMatcher(rule, `block[${index}]`)),
    ...throttle.flatMap((rule, index) => warningsAboutMatcher(rule, `throttle[${index}]`)),
  ].slice(0, MAX_WARNINGS);
}

export function warningsAboutChain({ hops }: ChainConfig, field = ''): string[] {
  return hops.flatMap((hop, index) => {
    const hopField = childField(field, `hops[${index}]`);
    const about = hop.proxyUrl === null ? aboutDirectMatcher : warningsAboutMatcher;
    return [
      ...(hop.onlyApplies ? about(hop.onlyApplies, `${hopField}.onlyApplies`) : []),
      ...aboutUnusedVars(hop, hopField),
      ...aboutPasswords(hop, hopField),
      ...aboutBudget(hop, hopField),
    ];
  });
}

export function warningsAboutMatcher({ glob, regex, except }: NormalMatcher, field = ''): string[] {
  const faults = { glob: glob && faultOfGlob(glob), regex: regex && faultOfRegex(regex) };
  return [
    ...Object.entries(faults).flatMap(([key, fault]) =>
      fault ? [`${childField(field, key)}: can never match: ${fault}`] : [],
    ),
    ...(except ? warningsAboutMatcher(except, childField(field, 'except')) : []),
  ];
}

/** For the answer to a change. */
export function withWarnings<T>(answer: T, warnings: string[]): T {
  return warnings.length > 0 ? { ...answer, warnings } : answer;
}

function aboutDirectMatcher(matcher: NormalMatcher, field: string): string[] {
  const { methods, match, except, ...others } = matcher;
  const hasOthers = Object.keys(others).some((key) => key !== 'id');
  const widened =
    methods && match !== 'all' && hasOthers
      ? [
          `${field}: any one field is enough to match, so every ${methods.join(' and ')} goes direct; add match: all`,
        ]
      : [];
  return [...widened, ...warningsAboutMatcher(matcher, field)];
}

function aboutBudget({ name, budget }: HopConfig, field: string): string[] {
  if (!budget || !/^hop-\d+$/.test(name)) return [];
  return [
    `${field}.budget: goes by the name ${name}, which changes if a hop or staticDirect is put in front; give the hop a name of its own`,
  ];
}

/** A password may hold a colon, so all that follows `host:port:user:` is taken for it. */
function aboutPasswords(hop: HopConfig, field: string): string[] {
  const index = proxyUrlsOf(hop).findIndex(hasFieldAfterPassword);
  if (index < 0) return [];
  return [
    `${field}.proxyUrl${Array.isArray(hop.proxyUrl) ? `[${index}]` : ''}: its password ends in a colon and what looks like a scheme, a country or a link; if that is no part of it, remove it, or give the list a first line such as host:port:user:pass:scheme`,
  ];
}

/** @param url Normalised, so a colon in its password is escaped. */
function hasFieldAfterPassword(url: string): boolean {
  if (!url.includes('%3A')) return false;
  const [, ...fields] = parseProxy(url).password.split(':');
  return fields.some(
    (text) =>
      PROXY_PROTOCOLS.some((scheme) => scheme === text.toLowerCase()) ||
      isCountry(text.length === 2 ? text.toUpperCase() : text),
  );
}

function aboutUnusedVars(hop: HopConfig, field: string): string[] {
  if (!hop.vars) return [];
  const logins = [hop.username ?? '', hop.password ?? '', ...proxyUrlsOf(hop)];
  return Object.keys(hop.vars)
    .filter((name) => !logins.some((login) => login.includes(`{${name}}`)))
    .map((name) => `${field}.vars.${name}: has no effect; put {${name}} in the hop's credentials`);
}

// Rules that are valid, but that probably send more direct than their author meant. Pure.
import type { NormalMatcher, Sections } from '../schema.js';

const EMPTY_CHAIN =
  'the chain is empty, so every request goes direct, from your own address; give --upstream or --config, or PUT /api/chain';

export function warningsAbout({ passthrough, chain: { hops } }: Sections): string[] {
  if (hops.length === 0) return [EMPTY_CHAIN];
  return [
    ...passthrough.flatMap((rule, index) => aboutDirectMatcher(rule, `passthrough[${index}]`)),
    ...hops.flatMap(({ proxyUrl, onlyApplies }, index) =>
      proxyUrl === null && onlyApplies
        ? aboutDirectMatcher(onlyApplies, `chain.hops[${index}].onlyApplies`)
        : [],
    ),
  ];
}

function aboutDirectMatcher(matcher: NormalMatcher, field: string): string[] {
  const { methods, match, regex, glob, hosts, resourceTypes } = matcher;
  if (!methods || match === 'all' || !(regex ?? glob ?? hosts ?? resourceTypes)) return [];
  return [
    `${field}: any one field is enough to match, so every ${methods.join(' and ')} goes direct; add match: all`,
  ];
}

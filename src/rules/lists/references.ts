import { InputError } from '../../common/errors.js';
import type { NormalMatcher, Sections } from '../schema.js';

/** The paths of the lists that these sections' matchers name. */
export function listsIn(sections: Partial<Sections>): string[] {
  const { block = [], passthrough = [], throttle = [], chain } = sections;
  const conditions = chain?.hops.flatMap(({ onlyApplies }) => onlyApplies ?? []) ?? [];
  return [...block, ...passthrough, ...throttle, ...conditions].flatMap(listsOf);
}

export function refuseLists(stored: Sections): void {
  if (listsIn(stored).length === 0) return;
  throw new InputError(
    'list: can come only from --config or --block-list; change it there, and reload',
  );
}

function listsOf({ list, except }: NormalMatcher): string[] {
  return [...(list ? [list] : []), ...(except ? listsOf(except) : [])];
}

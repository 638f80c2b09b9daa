// Each route has one colour all over the page: greens for what is free, others for end proxies.
import type { ChainConfig } from '../rules/schema.js';
import { span } from './dom.js';
import { hopsOf } from './hops.js';

const FREE_COLOURS = 2;
const PAID_COLOURS = 5;

let colours = new Map<string, string>();

export function assignColours(chain: ChainConfig): void {
  const hops = hopsOf(chain);
  const direct = hops.filter((hop) => hop.proxyUrl === null).map((hop) => hop.name);
  const free = [...new Set(['passthrough', ...direct, 'direct'])];
  const paid = hops.filter((hop) => hop.proxyUrl !== null).map((hop) => hop.name);
  colours = new Map([
    ...free.map((name, index) => [name, `free-${index % FREE_COLOURS}`] as const),
    ...paid.map((name, index) => [name, `paid-${index % PAID_COLOURS}`] as const),
  ]);
}

/** A class name. A route that has left the chain is grey. */
export function colourOf(route: string): string {
  return colours.get(route) ?? 'muted-colour';
}

export function routeLabel(route: string, colour = colourOf(route)): HTMLElement {
  return span(`route ${colour}`, route);
}

// Each route has one colour all over the page: greens for what is free, others for end proxies.
import type { ChainConfig } from '../rules/schema.js';
import { span } from './dom.js';

const FREE_TONES = 2;
const PAID_TONES = 5;

let tones = new Map<string, string>();

export function assignTones({ hops }: ChainConfig): void {
  const direct = hops.filter((hop) => hop.proxyUrl === null).map((hop) => hop.name);
  const free = [...new Set(['passthrough', ...direct, 'direct'])];
  const paid = hops.filter((hop) => hop.proxyUrl !== null).map((hop) => hop.name);
  tones = new Map([
    ...free.map((name, index) => [name, `free-${index % FREE_TONES}`] as const),
    ...paid.map((name, index) => [name, `paid-${index % PAID_TONES}`] as const),
  ]);
}

/** A class name. A route that has left the chain is grey. */
export function toneOf(route: string): string {
  return tones.get(route) ?? 'muted-tone';
}

export function routeLabel(route: string, tone = toneOf(route)): HTMLElement {
  return span(`route ${tone}`, route);
}

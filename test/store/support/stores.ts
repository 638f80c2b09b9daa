import { pino } from 'pino';
import { expect } from 'vitest';
import { parseRule } from '../../../src/rules/config/document.js';
import { RedisStore } from '../../../src/store/redis/redis-store.js';
import { defer } from '../../support/cleanup.js';

/** A store on this Redis or flaky proxy, with what it has logged in `logs`. */
export async function openRedisStore({ url }, settings = {}) {
  const logs = [];
  const log = pino({}, { write: (line) => logs.push(JSON.parse(line)) });
  const defaults = { caFingerprint: 'one CA', hasOwnChain: false };
  const store = await RedisStore.open({ url, log, ...defaults, ...settings });
  defer(() => store.close());
  return Object.assign(store, { logs });
}

/** A change for `updateRules` that adds a block rule. */
export function blocking(host: string) {
  const rule = parseRule('block', { hosts: [host] });
  return (rules) => ({ ...rules, block: [...rules.block, rule] });
}

export function blockedHosts(rules) {
  return rules?.block.flatMap(({ hosts }) => hosts);
}

export function batch(sequence: number, add = {}, rollup = {}) {
  return { sequence, add: new Map(Object.entries(add)), rollup: new Map(Object.entries(rollup)) };
}

export function countersOf({ counters }) {
  return Object.fromEntries(counters);
}

/** Repeats a call until the store has found its way back to Redis. */
export async function onceBack(call) {
  let result;
  await expect.poll(async () => ((result = await call()), true)).toBe(true);
  return result;
}

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { optionsFromEnvironment } from '../../src/options/environment.js';
import { ROOT } from '../support/daemon.js';
import { surfaceOf } from './surface.js';

const FOLDER = join(import.meta.dirname, 'surfaces');

let current: Set<string>;
beforeAll(async () => {
  current = new Set(await surfaceOf(ROOT));
});

describe.each(readdirSync(FOLDER))('of the release %s', (file) => {
  const released = readFileSync(join(FOLDER, file), 'utf8').trim().split('\n');

  test('every route, field, flag, metric, export and method is still there', () => {
    expect(released.filter((line) => !current.has(line))).toEqual([]);
  });

  test('every environment variable is still read', () => {
    const variables = released.flatMap((line) => /^variable (.*)/.exec(line)?.[1] ?? []);
    const options = optionsFromEnvironment(
      Object.fromEntries(variables.map((name) => [name, '1'])),
    );
    expect(variables).toContain('SHUNPIKE_UPSTREAM');
    expect(Object.keys(options)).toHaveLength(variables.length);
  });
});

test('each route has an operationId of its own', () => {
  const routes = [...current].filter((line) => /^route \w+ \S+$/.test(line));
  const ids = [...current].flatMap((line) => / operationId ([a-z]\w+)$/.exec(line)?.[1] ?? []);
  expect(ids).toContain('addPassthroughRule');
  expect(new Set(ids).size).toBe(routes.length);
});

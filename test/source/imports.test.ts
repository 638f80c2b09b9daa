import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const SOURCE = join(import.meta.dirname, '../../src');

function importsOf(file: string) {
  const paths = readFileSync(join(SOURCE, file), 'utf8').matchAll(/from '(\.[^']*)\.js'/g);
  return [...paths].map(([, path]) => join(dirname(file), `${path}.ts`));
}

test('no file imports itself by way of others, not even for a type', () => {
  const files = readdirSync(SOURCE, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const circles = [];
  const done = new Set();
  const follow = (file, path) => {
    if (path.includes(file)) return circles.push([...path.slice(path.indexOf(file)), file]);
    if (done.has(file)) return;
    for (const next of importsOf(file)) follow(next, [...path, file]);
    done.add(file);
  };
  for (const file of files) follow(file, []);
  expect(importsOf('daemon.ts')).toContain('router/router.ts');
  expect(circles).toEqual([]);
});

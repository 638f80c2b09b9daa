import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { startEndProxy } from '../support/end-proxies.js';
import { startOrigin } from '../support/origins.js';

export const PATIENT = { timeout: 15_000 };

export const typed = (type: string) => ({ headers: { 'Resource-Type': type } });
export const sumOf = (rows, field: string) => rows.reduce((sum, row) => sum + row[field], 0);
export const logPath = () => join(tempDir(), 'access.log');

export function linesIn(path: string) {
  const text = existsSync(path) ? readFileSync(path, 'utf8') : '';
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

/** Resolves to the file's lines, once it has that many. */
export async function untilLines(path: string, count: number) {
  await expect.poll(() => linesIn(path).length, PATIENT).toBe(count);
  return linesIn(path);
}

/**
 * Answers with `size` bytes. `/strict` refuses the cheap hop and `/shut` everyone, `/drip` never
 * ends, `/cut` breaks off, and `/silent` sends nothing.
 */
export function answer({ url, socket }, response, { from }) {
  const { pathname, searchParams } = new URL(url, 'http://site.test');
  const body = Buffer.alloc(Number(searchParams.get('size') ?? 100));
  if (pathname === '/shut' || (pathname === '/strict' && from === '127.0.0.2'))
    response.statusCode = 403;
  if (pathname === '/drip') response.write(body);
  else if (pathname === '/cut') response.write(body, () => socket.end());
  else if (pathname !== '/silent') response.end(body);
}

/** A site, and a chain of a cheap and a dear hop. */
export async function startShop(kind = 'tls') {
  const origin = await startOrigin(kind, answer);
  const cheap = await startEndProxy('http', { from: '127.0.0.2' });
  const dear = await startEndProxy('http', { from: '127.0.0.3' });
  const hops = [
    { name: 'cheap/eu', proxyUrl: cheap.url, costPerGb: 1 },
    { name: 'dear', proxyUrl: dear.url, costPerGb: 10 },
  ];
  const at = (host: string) => origin.url.replace('localhost', `${host}.site.localhost`);
  return { origin, url: origin.url, at, cheap, dear, rules: { chain: { hops } } };
}

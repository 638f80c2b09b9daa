import { expect, test } from 'vitest';
import { decodeText } from '../../src/common/text.js';
import { parseConfigText } from '../../src/rules/config/file.js';
import { spawnDaemon } from '../support/daemon.js';
import { writeFiles } from './support.js';

const MiB = 2 ** 20;
const GOOD = {
  'pool.txt': 'a.test:1\n',
  'ads.txt': 'ads.test\n',
  'c.yaml': "block: [{ list: ads.txt }]\nchain: { hops: [{ proxyUrl: '@pool.txt' }] }\n",
};
const filled = (piece, mebibytes) => piece.repeat((mebibytes * MiB) / piece.length);

async function withHeap(megabytes) {
  const { path, write } = writeFiles(GOOD);
  const NODE_OPTIONS = `--max-old-space-size=${megabytes}`;
  const daemon = await spawnDaemon(['--config', path('c.yaml')], { NODE_OPTIONS });
  async function reloadWith(name, text) {
    write(name, text);
    const { json } = await daemon.api('POST', '/api/reload');
    write(name, GOOD[name]);
    return json.detail ?? 'read';
  }
  return { daemon, reloadWith };
}

test('with a heap of 512 MB, a vast input is read or refused', { timeout: 240_000 }, async () => {
  const { daemon, reloadWith } = await withHeap(512);
  const tooMany = 'holds more than 1000000 lists and objects';
  for (const name of ['pool.txt', 'ads.txt']) {
    expect(await reloadWith(name, filled('\n', 63) + GOOD[name])).toBe('read');
    expect(await reloadWith(name, `[${filled('{},', 60)}{}]`)).toContain(`${name}: ${tooMany}`);
  }
  const config = `{"block":[${filled('{},', 15)}{}]}`;
  expect(await reloadWith('c.yaml', config)).toContain(`c.yaml: ${tooMany}`);
  const { status, json } = await daemon.api('PUT', '/api/config', config);
  expect([status, json.detail]).toEqual([413, `the body: ${tooMany}`]);
  expect((await daemon.client.health()).status).toBe('ok');
});

test('a file that fills the heap is refused by name', { timeout: 240_000 }, async () => {
  const { daemon, reloadWith } = await withHeap(96);
  expect(await reloadWith('c.yaml', `block:\n${filled('- a\n', 4)}`)).toContain(
    "c.yaml: takes more memory to read than Node's heap has",
  );
  expect((await daemon.client.health()).status).toBe('ok');
});

test('a comment after a vast string is found', () => {
  const text = `{"block": "${filled('a', 15)}" // why`;
  expect(() => parseConfigText(text, {})).toThrow('line 1: JSON has no comments');
});

test('line endings are mended wherever they fall in a long text', () => {
  for (const start of ['', 'a', 'aa']) {
    const text = decodeText(Buffer.from(start + '\r\n\r'.repeat(50_000)));
    expect(text === start + '\n'.repeat(100_000)).toBe(true);
  }
});

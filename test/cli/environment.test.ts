import { expect, test } from 'vitest';
import { optionsFromEnvironment } from '../../src/options/environment.js';

const upstreamsOf = (text: string) => optionsFromEnvironment({ SHUNPIKE_UPSTREAM: text }).upstream;

test.each([
  ['http://u:p@a.test:1', 'socks5://b.test'],
  ['a.test:1', 'b.test:2'],
  ['a.test:1', '@pool.txt'],
  ['u:p@a.test:1', 'u:p@b.test:2'],
  ['u:p:a.test:1', 'u:p:b.test:2'],
  ['10.0.0.1:1:u:p', '10.0.0.2:2:u:p'],
  ['a.test:1@u:p', 'b.test:2@u:p'],
])('SHUNPIKE_UPSTREAM lists %s and %s', (...proxies) => {
  for (const separator of [',', ', ', ' ', '\n']) {
    expect(upstreamsOf(proxies.join(separator))).toEqual(proxies);
  }
});

test.each([
  'http://u:p,q@a.test:1',
  'http://first.last:12,34@a.test:1',
  'http://u:p,q:1@a.test:1',
  'a.test:1:u:p,q',
])('a comma in the password of %s separates nothing', (proxy) => {
  expect(upstreamsOf(proxy)).toEqual([proxy]);
});

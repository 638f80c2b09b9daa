// The guard's ranges are tested here, on the pure classifier, and never by dialling them.
import { expect, test } from 'vitest';
import { parseRange } from '../../src/common/addresses.js';
import { refusalFor } from '../../src/upstream/dial/address-policy.js';

const policy = (changes = {}) => ({
  listeners: [{ address: '127.0.0.1', port: 6010 }],
  interfaces: () => ['192.0.2.7', '2001:db8::7'],
  isExposed: false,
  allowed: [],
  ...changes,
});

/** The IPv6 spellings that lead to an IPv4 address. */
function embeddings(ip: string) {
  const groups = (mask) =>
    Buffer.from(ip.split('.').map((byte) => byte ^ mask))
      .toString('hex')
      .replace(/..../, '$&:');
  const hex = groups(0);
  return [
    ip,
    `::ffff:${ip}`,
    `::ffff:${hex}`,
    `::${hex}`,
    `::ffff:0:${hex}`,
    `64:ff9b::${hex}`,
    `2002:${hex}::1`,
    `2001:0:1:2:3:4:${groups(255)}`,
  ];
}

test.each([...embeddings('169.254.1.2'), 'fe80::1', 'fe80::1%eth0'])('%s is link-local', (ip) => {
  expect(refusalFor(ip, 80, policy())).toBe('link-local');
});

const PRIVATE = ['127.0.0.1', '127.9.9.9', '10.1.2.3', '172.16.0.1', '192.168.1.1', '100.64.0.1'];

test.each([...PRIVATE.flatMap(embeddings), '0.0.0.0', '::', '::1', 'fd00::1', 'fec0::1'])(
  '%s is refused only when the proxy listens off loopback',
  (ip) => {
    expect(refusalFor(ip, 80, policy())).toBeUndefined();
    expect(refusalFor(ip, 80, policy({ isExposed: true }))).toBe('private');
  },
);

test.each([...embeddings('198.51.100.1'), '172.32.0.1', '2001:db8::1'])('%s is allowed', (ip) => {
  expect(refusalFor(ip, 80, policy({ isExposed: true }))).toBeUndefined();
});

test('--allow-target opens its range alone, and never the listeners', () => {
  const opened = policy({
    isExposed: true,
    allowed: ['10.1.0.0/16', '169.254.1.2', '127.0.0.0/8'].map(parseRange),
  });
  const ips = ['10.1.2.3', '::ffff:10.1.2.3', '10.2.0.1', '169.254.1.2', '169.254.1.3'];
  expect(ips.map((ip) => refusalFor(ip, 80, opened))).toEqual([
    undefined,
    undefined,
    'private',
    undefined,
    'link-local',
  ]);
  expect(refusalFor('127.0.0.1', 6010, opened)).toBe('own-listener');
});

test.each([...embeddings('127.0.0.1'), '0.0.0.0', '::'])('%s is our own listener', (ip) => {
  expect(refusalFor(ip, 6010, policy())).toBe('own-listener');
});

test.each(['127.0.0.9', '::1', '192.0.2.7', '2001:db8:0::7'])(
  '%s reaches a wildcard listener',
  (ip) => {
    expect(refusalFor(ip, 6010, policy({ listeners: [{ address: '::', port: 6010 }] }))).toBe(
      'own-listener',
    );
    expect(refusalFor(ip, 6010, policy())).toBeUndefined();
  },
);

import { once } from 'node:events';
import { launch } from 'shunpike';
import { describe, expect, test, vi } from 'vitest';
import { unknownVariableWarnings } from '../../src/options/environment.js';
import { resolveSettings } from '../../src/options/settings.js';
import { defer } from '../support/cleanup.js';
import { chainOf, spawnDaemon, startCli, startDaemon } from '../support/daemon.js';
import { writeTemp } from '../support/pki.js';

function readConfig(text: string) {
  vi.stubEnv('EMPTY', '');
  vi.stubEnv('COMMA', ' , ');
  defer(() => vi.unstubAllEnvs());
  return resolveSettings({ config: writeTemp('rules.yaml', text) });
}

const warningsOf = (logs) => logs.filter(({ level }) => level === 40).map(({ msg }) => msg);

describe('a proxyUrl', () => {
  test.each([
    'chain:\n  hops:\n    - proxyUrl:\n      # - a.test:1\n      costPerGb: 6\n',
    'chain:\n  hops:\n    - { proxyUrl: , name: paid }\n',
    'chain:\n  hops:\n    - { name: paid, proxyUrl }\n',
    'block: &pool\nchain:\n  hops: [{ proxyUrl: *pool }]\n',
  ])('with no value is refused by its line (%#)', async (text) => {
    await expect(readConfig(text)).rejects.toThrow(
      /rules.yaml: line 3: proxyUrl has no value.*null/,
    );
  });

  test.each(['null', '~'])('that is written as %s is direct', async (value) => {
    const { overrides } = await readConfig(`chain:\n  hops:\n    - proxyUrl: ${value}\n`);
    expect(overrides.chain.hops).toEqual([{ name: 'direct', proxyUrl: null }]);
  });

  test('with no value exits 2', async () => {
    const config = writeTemp('rules.yaml', 'chain:\n  hops:\n    - proxyUrl:\n');
    expect(
      (await startCli(['--config', config, '--port', '0', '--admin-port', '0']).exited).code,
    ).toBe(2);
  });
});

describe('an empty variable', () => {
  const rule = (...lines: string[]) =>
    `passthrough:\n  - resourceTypes: image\n${lines.map((line) => `    ${line}\n`).join('')}`;

  test.each([
    ['hosts: ${EMPTY}', 'match: all'],
    ["hosts: ['${EMPTY}', '${COMMA}']", 'match: all'],
    ['glob: ${EMPTY}', 'match: all'],
    ['methods: ${COMMA}', 'match: all'],
    ['match: ${EMPTY}', 'hosts: a.test'],
    ['except: ${EMPTY}'],
    ["except: { hosts: '${EMPTY}', glob: '**/private/*' }"],
  ])('that would widen a rule is refused: %s', async (...lines) => {
    await expect(readConfig(rule(...lines))).rejects.toThrow(
      /rules.yaml: line 3: passthrough\[0\]\.[\w.]+: the environment variable (EMPTY|COMMA) is empty.*set it/,
    );
  });

  test.each([
    ["hosts: ''", 'match: all'],
    ['hosts: a.test,${EMPTY}', 'match: all'],
    ['hosts: ${EMPTY}'],
  ])(
    'that widens nothing, or an empty value that is written out, is taken: %s',
    async (...lines) => {
      const { overrides, warnings } = await readConfig(rule(...lines));
      expect([overrides.passthrough.length, warnings]).toEqual([1, []]);
    },
  );

  test('inside a regex brings a warning', async () => {
    expect((await readConfig(rule("regex: '^https://${EMPTY}'"))).warnings).toEqual([
      expect.stringMatching(/rules.yaml: line 3: .*EMPTY is empty/),
    ]);
  });
});

test('a field that the schema refuses is named with its line, in JSON too', async () => {
  const text = '{ "chain": { "hops": [\n{ "proxyUrl": null,\n"anonymus": true }] } }';
  await expect(readConfig(text)).rejects.toThrow(/line 3: chain.hops\[0\].anonymus: unknown key/);
});

test.each(['chain', 'config'])('launch() with %s undefined runs, with a warning', async (name) => {
  const warned = once(process, 'warning');
  const proxy = await launch({ [name]: undefined, logLevel: 'error' });
  defer(() => proxy.close());
  expect((await warned)[0].message).toMatch(`${name} is undefined, so every request goes direct`);
});

test('a mistyped variable and an empty chain each bring a warning, and ready lists the hops', async () => {
  const daemon = await spawnDaemon([], { SHUNPIKE_UPSTREAMS: 'http://u:secret@a.test:1' });
  expect(warningsOf(daemon.logs())).toEqual([
    expect.stringMatching(/SHUNPIKE_UPSTREAMS is unknown.*did you mean SHUNPIKE_UPSTREAM\?/),
    expect.stringContaining('every request goes direct'),
  ]);
  expect([daemon.hops, daemon.output.stdout.includes('secret')]).toEqual([[], false]);
  expect((await spawnDaemon(['--upstream', 'a.test:1', '--static-direct'])).hops).toEqual([
    'direct',
    'hop-2',
  ]);
});

test("Kubernetes's variables for a Service bring no warning", () => {
  const names = ['SHUNPIKE_SERVICE_HOST', 'SHUNPIKE_PORT_6010_TCP_ADDR', 'SHUNPIKE_LEARN', 'PATH'];
  expect(unknownVariableWarnings(Object.fromEntries(names.map((name) => [name, '1'])))).toEqual([]);
});

test('a chain that becomes empty brings a warning each time, and other changes none', async () => {
  const { client, logs } = await startDaemon(chainOf(['a.test:1']));
  await client.setConfig({ block: [{ regex: 'a' }] });
  await client.addRule('block', { regex: 'b' });
  expect(warningsOf(logs)).toEqual([expect.stringContaining('the chain is empty')]);
  await client.setChain(chainOf(['a.test:1']).chain);
  await client.clearChain();
  expect(warningsOf(logs)).toHaveLength(2);
});

test('methods beside other fields, in a rule that goes direct, bring a warning without match: all', async () => {
  const { client, logs } = await startDaemon(chainOf(['a.test:1']));
  await client.addRule('passthrough', { hosts: 'a.test', methods: 'get', match: 'all' });
  await client.addRule('passthrough', { hosts: 'a.test', methods: 'get' });
  expect(warningsOf(logs)).toEqual([
    expect.stringMatching(/passthrough\[1\].*every GET.*match: all/),
  ]);
});

describe('staticDirect', () => {
  const hopsFor = async ({ client }) => (await client.explain('https://a.test/a.png')).hops;

  test('is kept as it was written, and names hops as --static-direct does', async () => {
    const daemon = await startDaemon(chainOf(['a.test:1'], { staticDirect: true }), {
      staticDirect: true,
    });
    const chain = await daemon.client.setChain(await daemon.client.getChain());
    expect([chain.staticDirect, chain.hops.length]).toEqual([true, 1]);
    expect(await hopsFor(daemon)).toEqual(['direct', 'hop-2']);
    await daemon.client.setChain({ ...chain, staticDirect: false });
    expect(await hopsFor(daemon)).toEqual(['hop-2']);
  });

  test("leaves the name direct to a hop of the user's that has it", async () => {
    const hops = [{ name: 'direct', proxyUrl: null }];
    expect(await hopsFor(await startDaemon({ chain: { staticDirect: true, hops } }))).toEqual([
      'static-direct',
      'direct',
    ]);
  });

  test('needs a hop for the rest', async () => {
    await expect(startDaemon(chainOf([], { staticDirect: true }))).rejects.toThrow(
      'chain.staticDirect: needs a hop',
    );
  });
});

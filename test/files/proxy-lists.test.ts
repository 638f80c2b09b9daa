import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatProxy } from '../../src/common/end-proxy.js';
import { InputError } from '../../src/common/errors.js';
import { resolveSettings } from '../../src/options/settings.js';
import { warningsAboutChain } from '../../src/rules/config/warnings.js';
import { parseProxyList } from '../../src/rules/lists/proxy-list.js';
import { writeTemp } from '../support/pki.js';

const SEEDED = { seed: 6010, numRuns: 300 };
const read = (text, scheme?) => parseProxyList(text, scheme).proxies.map(formatProxy);
const CLEAN = ['http://ann:s3cret@192.0.2.1:8080', 'http://bob:hunter2@gate.test:7000'];
const ROWS = [
  ['192.0.2.1', '8080', 'ann', 's3cret'],
  ['gate.test', '7000', 'bob', 'hunter2'],
];
const lines = (write) => `${ROWS.map(write).join('\n')}\n`;
const objects = (write) =>
  ROWS.map(([host, port, user, pass]) => write(host, Number(port), user, pass));

test.each(
  Object.entries({
    commas: lines((row) => row.join(',')),
    'commas and spaces': lines((row) => row.join(', ')),
    semicolons: lines((row) => row.join(';')),
    tabs: lines((row) => row.join('\t')),
    bars: lines((row) => row.join('|')),
    'aligned spaces': lines((row) => row.map((cell) => cell.padEnd(12)).join('')),
    'quoted cells': lines((row) => row.map((cell) => `"${cell}"`).join(',')),
    'spaces around quoted cells': lines((row) => row.map((cell) => ` "${cell}" `).join(',')),
    'spaces around quoted cells between tabs': lines((row) =>
      row.map((cell) => ` "${cell}" `).join('\t'),
    ),
    'rotation links': lines((row) => `${row.join(':')}[https://rotate.test/x?a=1,2;3]`),
    'rotation links and remarks': lines((row) => `${row.join(':')} [http://r.test:81/x]{my modem}`),
    'rotation links in JSON': JSON.stringify(
      ROWS.map((row) => `${row.join(':')}[https://r.test/]`),
    ),
    'a header over lines with a scheme': `host:port:user:pass:scheme\n${lines((row) => `${row.join(':')}:http`)}`,
    'the dashes of YAML': `proxies:\n${lines((row) => `  - ${row.join(':')}`)}`,
    'quoted lines': lines((row) => `"${row.join(':')}"`),
    'lines with a separator at the end': lines(([h, p, u, w]) => `${u}:${w}@${h}:${p};`),
    'the login first': lines(([h, p, u, w]) => [u, w, h, p].join(',')),
    'host:port in one cell': lines(([h, p, u, w]) => `${h}:${p},${u},${w}`),
    'further columns': lines((row, n) => [n + 1, ...row, 'DE', 'Berlin'].join(',')),
    'a header': `Host,Port,Username,Password\n${lines((row) => row.join(','))}`,
    'a header in another order': `#;Pass;Proxy Port;City;IP Address;Login\n${lines(([h, p, u, w], n) => [n, w, p, '"Bonn; West"', h, u].join(';'))}`,
    'a header over lines': `ip:port:user:pass\n${lines((row) => row.join(':'))}`,
    'a column of URLs': `proxy,country\n${CLEAN.map((url) => `${url},Côte d'Ivoire`).join('\n')}`,
    'a banner': `Our proxies, exported 24.12.2026 12:30\nHelp: https://vendor.test/faq\n=====\n\n${lines((row) => row.join(':'))}`,
    "a spreadsheet's title and empty rows": `sep=;\nMy proxies;;;\n;;;\nhost;port;user;pass\n${lines((row) => `${row.join(';')}\n;;;`)}`,
    'ports as decimals': lines(([h, p, u, w]) => [h, `${p}.0`, u, w].join(',')),
    'zeros before each number': lines((row) => row.join(':')).replace(
      '192.0.2.1',
      '192.000.002.001',
    ),
    'JSON strings': JSON.stringify(CLEAN, null, 2),
    'JSON objects': JSON.stringify(
      objects((ip, port, username, password) => ({ id: 1, ip, port, username, password })),
    ),
    'a JSON envelope': JSON.stringify({
      count: 2,
      results: objects((host, port, user, pass) => ({
        proxy_address: host,
        port,
        auth: { user, pass },
      })),
    }),
    'JSON lines': objects((host, port, username, password) =>
      JSON.stringify({ server: `${host}:${port}`, username, password }),
    ).join('\n'),
  }),
)('a list with %s reads as the clean one', (_, text) => {
  expect(parseProxyList(text)).toMatchObject({ warnings: [] });
  expect(read(text)).toEqual(CLEAN);
});

test.each([
  ['192.000.002.010:8080', 'http://192.0.2.10:8080'],
  ['192.0.2.1:8080 US-H +', 'http://192.0.2.1:8080'],
  ["192.0.2.1:8080:Côte d'Ivoire", 'http://192.0.2.1:8080'],
  ['192.0.2.1,8080,US,United States,elite proxy,no,120 ms', 'http://192.0.2.1:8080'],
  ['192.0.2.1,1080,SOCKS5,ann,s3cret', 'socks5://ann:s3cret@192.0.2.1:1080'],
  ['ip,port,type\n2001:db8::1,1080,Socks4', 'socks4://[2001:db8::1]:1080'],
  ['host,port,user,pass\nh.test,1,ann,"a,""b #c"', 'http://ann:a%2C%22b%20%23c@h.test:1'],
  ['host:port:user:pass\ngate.test:7000:user:12345', 'http://user:12345@gate.test:7000'],
  ['[{"ip":"192.0.2.1","port":7,"url":"http://u:p@gate.test:7"}]', 'http://u:p@gate.test:7'],
  ['Server,IP,Port,User ID,Pass\nus-1,192.0.2.1,80,u,p', 'http://u:p@192.0.2.1:80'],
  ['ip:port,login:password\n192.0.2.1:80,u:p', 'http://u:p@192.0.2.1:80'],
  ['url,username\nhttp://u:p@gate.test:7,u', 'http://u:p@gate.test:7'],
  ['ip,port_http,port_socks5,type\n192.0.2.1,80,1080,SOCKS-5', 'socks5://192.0.2.1:1080'],
  ['192.0.2.1:80\n#|192.0.2.2:80:u:p\n#\t192.0.2.3:80', 'http://192.0.2.1:80'],
  ['host,port,user,pass\n192.0.2.1,80,,\nTotal,1,,', 'http://192.0.2.1:80'],
  ['gate.example:7000:ann:4711', 'http://ann:4711@gate.example:7000'],
  ['ann:4711@gate.vendor.com:7000', 'http://ann:4711@gate.vendor.com:7000'],
  ['host,port,user,pass\nh.test,1,"u" , "p,x" ', 'http://u:p%2Cx@h.test:1'],
  ['h.test:1:ann:p[w]', 'http://ann:p%5Bw%5D@h.test:1'],
  ['h.test:1:ann:a,b;c', 'http://ann:a%2Cb%3Bc@h.test:1'],
])('%j is %s', (text, url) => {
  expect(read(text)).toEqual([url]);
});

test('the scheme is for lines that have none', () => {
  expect(read('a.test:1\nhttp://b.test:2', 'socks5')).toEqual([
    'socks5://a.test:1',
    'http://b.test:2',
  ]);
});

test.each([
  ['ann:hunter2@192.0.2:8080', /^line 1: .*four numbers/],
  ['0x7f.1:8080:ann:hunter2', /^line 1: is not an end proxy/],
  ['192.0.2.256:8080', /^line 1: is not an end proxy/],
  [
    'a.test:1\n\ngate.test:7000:ann.lee:12345',
    /^line 3: .*host:port:user:pass and as user:pass:host:port; write/,
  ],
  ['gate.test:7000:hunter2', /^line 1: reads as host:port:remark and as host:port:key/],
  ['192.0.2.1,8080,US,Boston,ann,hunter2', /^line 1: is ambiguous.*add a header/],
  ['192.0.2.1,8080,hunter2', /^line 1: is ambiguous/],
  ['a.test,1,hunter2.test,2', /^line 1: is ambiguous/],
  ['host,port,user,pass\na.test,1,ann,hunter2,3', /^line 2: has more cells/],
  ['host,port,user,pass\na.test,1,ann,"hunter2\nb.test,1,a,b', /^line 2: has a quote/],
  ['host,port,user,pass\na.test,1,ann,b\nb.test,http,ann,hunter2', /^line 3: has a port/],
  ['host,port,user,pass\n192.0.2.1,,ann ,hunter2', /^line 2: /],
  ['192.0.2.1:8080\n192.0.', /^line 2: /],
  ['[{"password": "hunter2"}]', /^entry 1: needs the key host/],
  ['["ann:hunter2@a.test:1",', /^not valid JSON at line 1/],
  ['192.0.2.1:80:ann:hunter2 more', /^line 1: has a space/],
  ['a.test,1,ann,b\nb.test,1,ann,hunter2,3', /^line 2: has another number of cells/],
  ['host,port,type\na.test,1,SOCKS', /^line 2: says SOCKS/],
  ['host,port,who,password\na.test,1,ann,hunter2', /^line 2: has a password and no user/],
  ['john.doe:12345@squid:3128', /^line 1: is ambiguous/],
  ['# Ours\n["ann:hunter2@a.test:1"]', /^is JSON after a comment/],
  ['/* Ours */\n// all\n[\n{"host": "a.test", "port": 1}\n]', /^is JSON after a comment/],
  ['proxies:\n  - server: a.test\n    port: 1\n    password: hunter2', /^is YAML .*; a list has/],
  ['proxies:\n  - { server: a.test, port: 1, password: hunter2 }', /^is YAML .*; a list has/],
  ['{"us": ["a.test:1"], "banned": ["b.test:1"]}', /^entry 1: needs the key host.*; a list has/],
  ['host,port\n', /^lists no end proxy/],
])('%j is refused, and its password is not shown', (text, reason) => {
  expect(() => read(text)).toThrow(reason);
  expect(() => read(text)).not.toThrow(/hunter2|12345/);
});

test('what is passed over, or could be a column, brings a warning', () => {
  expect(parseProxyList('IP;Port;Benutzer;Passwort\n192.0.2.1;80;ann;pw').warnings).toEqual([
    expect.stringContaining('no login was read'),
  ]);
  expect(parseProxyList('a.test:1\nUpdated every hour\n').warnings).toEqual([
    'line 2: holds no end proxy, and was passed over',
  ]);
  expect(parseProxyList('a.test:1:u:p;DE\nb.test:1:u:p;FR\n').warnings).toEqual([
    expect.stringContaining('every login holds ";"'),
  ]);
});

test('where most lines are passed over, the warning names the forms that are read', () => {
  const unread = 'server a port b\n'.repeat(11);
  for (const text of [`a.test:1\n${unread}`, `${unread}a.test:1\n`]) {
    expect(parseProxyList(text).warnings).toEqual([
      expect.stringMatching(/as were 10 more lines; a list has an end proxy on each line/),
    ]);
  }
});

test('columns that describe an end proxy are not taken for a login', () => {
  const text = 'host,port,secure,anonymity\n192.0.2.1,80,1,high';
  expect(parseProxyList(text)).toMatchObject({ proxies: [{ username: '' }], warnings: [] });
});

test.each([
  ['hunter2:socks5', 1],
  ['hunter2:DE', 1],
  ['hunter2:https://rotate.test/x', 1],
  ['hunter2:more', 0],
])('the password %s is read whole, with %i warnings', async (password, count) => {
  const file = writeTemp('list.txt', `a.test:1:ann:pw\nb.test:1:ann:${password}\n`);
  const { overrides } = await resolveSettings({ upstream: `@${file}` });
  expect(overrides.chain.hops[0].proxyUrl[1]).toContain(encodeURIComponent(password));
  const warning = /^hops\[0\].proxyUrl\[1\]: its password ends in a colon(?!.*hunter2)/;
  expect(warningsAboutChain(overrides.chain)).toEqual(
    Array(count).fill(expect.stringMatching(warning)),
  );
});

test('a list in Latin-1 reads as it would in UTF-8', async () => {
  const file = writeTemp(
    'list.txt',
    Buffer.from("192.0.2.1:80:Côte d'Ivoire\na.test:1:rené:p", 'latin1'),
  );
  const { chain } = (await resolveSettings({ upstream: `@${file}` })).overrides;
  expect(chain.hops[0].proxyUrl).toEqual(['http://192.0.2.1:80', 'http://ren%C3%A9:p@a.test:1']);
});

test('100,000 members load, and one more is refused', () => {
  const list = (length) => Array.from({ length }, (_, n) => `h${n}.test,80,u,p`).join('\n');
  expect(read(list(100_000))).toHaveLength(100_000);
  expect(() => read(list(100_001))).toThrow('more than 100000');
});

describe('whatever the cells hold', () => {
  const credential = fc.stringMatching(/^[a-z][!-~]{0,8}[a-z]$/);
  const proxies = fc.array(
    fc.record({
      host: fc.oneof(fc.ipV4(), fc.constant('gate.example')),
      port: fc.integer({ min: 1, max: 65_535 }),
      username: credential,
      password: credential,
    }),
    { minLength: 1, maxLength: 5 },
  );
  const PARTS = ['host', 'port', 'username', 'password'];
  const columns = fc.shuffledSubarray([...PARTS, 'note'], { minLength: 5 });
  const quoted = (cell) => `"${String(cell).replaceAll('"', '""')}"`;

  test('a table with a header is read exactly', () => {
    const property = fc.property(
      proxies,
      columns,
      fc.constantFrom(...',;\t|'),
      (list, names, mark) => {
        const rows = list.map((proxy) =>
          names.map((name) => quoted(proxy[name] ?? 'a b')).join(mark),
        );
        expect(parseProxyList([names.join(mark), ...rows].join('\n')).proxies).toEqual(
          list.map((proxy) => ({ protocol: 'http', ...proxy })),
        );
      },
    );
    fc.assert(property, SEEDED);
  });

  test('any text is read, or refused without being quoted', () => {
    const piece = fc.oneof(
      fc.string(),
      fc.constantFrom('\n', ',', '"', ':80', '192.0.2.1', 'hunter2', 'host,pass', '[{'),
    );
    const property = fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
      try {
        expect(read(pieces.join('')).length).toBeGreaterThan(0);
      } catch (error) {
        expect([error instanceof InputError, error.message.includes('hunter2')]).toEqual([
          true,
          false,
        ]);
      }
    });
    fc.assert(property, { ...SEEDED, numRuns: 2_000 });
  });
});

// Debian's DokuWiki and MediaWiki, as sites. All that they write is in a temporary folder.
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { tempDir } from '../support/cleanup.js';
import { freePort, runProgram, startProgram, untilListening } from '../support/programs.js';

export const DOKUWIKI = '/usr/share/dokuwiki';
export const MEDIAWIKI = '/usr/share/mediawiki';
export const PASSWORD = 'a long enough password';

/** Prose that every Debian has: 1.5, 7 and 11 KB. */
export const ARTICLES = ['BSD', 'CC0-1.0', 'Apache-2.0'];
const proseOf = (name) =>
  readFileSync(join('/usr/share/common-licenses', name), 'utf8').replaceAll(/^[ \t]+/gm, '');

/** Everybody may read it, but for the namespace `staff`, which is for `ada`. */
export async function startDokuWiki() {
  const dir = tempDir();
  const folders = ['pages/staff', 'media/staff', 'attic', 'media_attic', 'meta', 'media_meta'];
  for (const folder of [...folders, 'cache', 'index', 'locks', 'tmp', 'log'])
    mkdirSync(join(dir, folder), { recursive: true });
  const files = {
    'local.php': `<?php $conf['savedir'] = '${dir}'; $conf['useacl'] = 1;
      $conf['updatecheck'] = 0; $conf['dnslookups'] = 0;`,
    'plugins.php': readFileSync('/etc/dokuwiki/plugins.php'),
    'acl.auth.php': '* @ALL 1\nstaff:* @ALL 0\nstaff:* ada 1\n',
    'users.auth.php': `ada:${await hashOf(PASSWORD)}:Ada:ada@example.org:user\n`,
    'pages/staff/plans.txt': '====== Plans ======\n{{:staff:plan.png}} {{:figure.png}}',
  };
  for (const name of ARTICLES)
    files[`pages/${name.toLowerCase()}.txt`] =
      `====== ${name} ======\n{{:figure.png}}\n\n${proseOf(name)}`;
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir, name), content);
  const images = join(DOKUWIKI, 'lib/tpl/dokuwiki/images');
  copyFileSync(join(images, 'logo.png'), join(dir, 'media/figure.png'));
  copyFileSync(join(images, 'apple-touch-icon.png'), join(dir, 'media/staff/plan.png'));

  return servePhp(DOKUWIKI, dir, `define('DOKU_CONF', '${dir}/');`);
}

async function hashOf(password) {
  return php(['-r', `echo password_hash('${password}', PASSWORD_BCRYPT, ['cost' => 4]);`]);
}

/** `account` has a script and a stylesheet of its own, which are asked for by its name. */
export async function startMediaWiki(account) {
  const dir = tempDir();
  const settings = join(dir, 'LocalSettings.php');
  const maintain = (script, ...args) =>
    php([join(MEDIAWIKI, 'maintenance', script), ...args], { MW_CONFIG_FILE: settings });
  await maintain(
    'install.php',
    ...[
      '--dbtype=sqlite',
      `--dbpath=${dir}`,
      `--confpath=${dir}`,
      '--scriptpath=',
      '--skins=Vector',
    ],
    ...[`--pass=${PASSWORD}`, 'Wiki', account],
  );
  const ours = `
    $wgServer = 'https://' . ($_SERVER['HTTP_HOST'] ?? 'localhost');
    $wgCacheDirectory = $wgUploadDirectory = $wgTmpDirectory = '${dir}';
    $wgAllowUserJs = $wgAllowUserCss = true;
    $wgPingback = false;
    $wgJobRunRate = 0;`;
  writeFileSync(settings, ours, { flag: 'a' });

  const pages = [
    ...ARTICLES.map((name) => [name, proseOf(name)]),
    [`User:${account}/common.js`, `$('#firstHeading').append(' (my script)');`],
    [`User:${account}/common.css`, '#firstHeading { color: rgb(1, 2, 3) }'],
  ];
  const dump = pages.map(
    ([title, content]) =>
      `<page><title>${title}</title><revision><text><![CDATA[${content}]]></text></revision></page>`,
  );
  writeFileSync(join(dir, 'dump.xml'), `<mediawiki>${dump.join('')}</mediawiki>`);
  await maintain('importDump.php', '--no-updates', join(dir, 'dump.xml'));

  return servePhp(MEDIAWIKI, dir, `define('MW_CONFIG_FILE', '${settings}');`);
}

/** Resolves to the cookies of a signed-in browser, which a crawler would give each of its contexts. */
export async function signInToMediaWiki(wiki, origin, account) {
  const jar = new Map();
  const call = async (parameters) => {
    const headers = {
      ':authority': new URL(origin).host,
      'content-type': 'application/x-www-form-urlencoded',
      cookie: [...jar].map((pair) => pair.join('=')).join('; '),
    };
    const body = String(new URLSearchParams({ format: 'json', ...parameters }));
    const answer = await wiki({ method: 'POST', url: '/api.php', headers, body });
    for (const cookie of answer.headers['set-cookie']) jar.set(...cookie.split(/[=;]/, 2));
    return JSON.parse(answer.body);
  };
  const { query } = await call({ action: 'query', meta: 'tokens', type: 'login' });
  const lgtoken = query.tokens.logintoken;
  await call({ action: 'login', lgname: account, lgpassword: PASSWORD, lgtoken });
  return [...jar].map(([name, value]) => ({ name, value, url: origin }));
}

async function php(args, env = {}) {
  const options = { env: { PATH: process.env.PATH, ...env } };
  const { code, stdout, stderr } = await runProgram('php', args, options);
  if (code !== 0) throw new Error(stdout + stderr);
  return stdout;
}

/** `prelude` runs before every script. */
async function servePhp(root, dir, prelude) {
  const file = join(dir, 'prelude.php');
  writeFileSync(file, `<?php $_SERVER['HTTPS'] = 'on'; ${prelude}`);
  const settings = [
    'opcache.enable_cli=1',
    `auto_prepend_file=${file}`,
    `session.save_path=${dir}`,
  ];
  const port = await freePort();
  const args = [...settings.flatMap((one) => ['-d', one]), '-S', `127.0.0.1:${port}`, '-t', root];
  await untilListening(port, startProgram('php', args, { env: { PATH: process.env.PATH } }));
  // A request may still be in flight when the test ends.
  return (asked) => relay(port, asked).catch(() => ({ status: 502 }));
}

/** Compresses text, as Debian's Apache does: otherwise the bytes would not be a real site's. */
async function relay(port, { method, url, headers, body, from }) {
  const fields = Object.entries(headers).filter(([name]) => !name.startsWith(':'));
  const outgoing = http.request({
    ...{ host: '127.0.0.1', port, localAddress: from, agent: false, method, path: url },
    headers: { host: headers[':authority'], ...Object.fromEntries(fields) },
  });
  const [answer] = await once(outgoing.end(body), 'response');
  const [status, kept, content] = [answer.statusCode, answer.headers, await buffer(answer)];
  for (const name of ['connection', 'transfer-encoding', 'host']) delete kept[name];

  const isText = /^text\/|javascript/.test(kept['content-type']) && !kept['content-encoding'];
  if (status !== 200 || !isText || !/gzip/.test(headers['accept-encoding']))
    return { status, headers: kept, body: content };
  const packed = gzipSync(content);
  const vary = [kept.vary, 'Accept-Encoding'].filter(Boolean).join(', ');
  const encoding = { vary, 'content-encoding': 'gzip', 'content-length': packed.length };
  return { status, headers: { ...kept, ...encoding }, body: packed };
}

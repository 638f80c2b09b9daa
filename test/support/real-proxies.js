// Debian's Squid, microsocks and tinyproxy, each leaving from its own loopback address.
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './cleanup.js';
import { freePort, startProgram, untilListening } from './programs.js';
import { LOOPBACK_ALIASES, requires } from './requirements.js';

async function start(program, argsFor, scheme, from) {
  requires(LOOPBACK_ALIASES);
  const port = await freePort();
  const dir = tempDir();
  // Started as root, they go on as another user.
  chmodSync(dir, 0o777);
  const configure = (lines) => {
    writeFileSync(join(dir, 'config'), `${lines.join('\n')}\n`);
    return join(dir, 'config');
  };
  await untilListening(
    port,
    startProgram(program, argsFor({ port, dir, configure }), { cwd: dir }),
  );
  return { url: `${scheme}://127.0.0.1:${port}`, port, from };
}

/** It serves `localhost` only, so nothing that it is asked for leaves the machine. */
export function startSquid(from, { logging = ['access_log none'], rules = [] } = {}) {
  const args = ({ port, dir, configure }) => {
    writeFileSync(join(dir, 'hosts'), '127.0.0.1 localhost\n');
    const config = configure([
      `http_port 127.0.0.1:${port}`,
      `tcp_outgoing_address ${from}`,
      `hosts_file ${join(dir, 'hosts')}`,
      'dns_nameservers 127.0.0.1',
      'acl here dstdomain -n localhost 127.0.0.1',
      ...rules,
      'http_access allow here',
      'http_access deny all',
      'cache deny all',
      ...logging,
      'cache_log /dev/null',
      'pid_filename none',
      'pinger_enable off',
      'visible_hostname squid.test',
    ]);
    return ['-N', '-n', `test${port}`, '-f', config];
  };
  return start('squid', args, 'http', from);
}

export function startMicrosocks(from, { username, password } = {}) {
  const login = username ? ['-u', username, '-P', password] : [];
  const args = ({ port }) => ['-i', '127.0.0.1', '-p', String(port), '-b', from, ...login];
  return start('microsocks', args, 'socks5', from);
}

export function startTinyproxy(from, { username, password } = {}) {
  const args = ({ port, configure }) => {
    const login = username ? [`BasicAuth ${username} ${password}`] : [];
    const config = [`Port ${port}`, 'Listen 127.0.0.1', `Bind ${from}`, 'Timeout 60', ...login];
    return ['-d', '-c', configure(config)];
  };
  return start('tinyproxy', args, 'http', from);
}

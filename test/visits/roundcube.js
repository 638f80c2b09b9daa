// Debian's Roundcube with `ip_check`, as a site. All that it writes is in a temporary folder.
import { once } from 'node:events';
import { symlinkSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { tempDir } from '../support/cleanup.js';
import { serve } from '../support/origins.js';
import { freePort, startProgram, untilListening } from '../support/programs.js';
import { refusal } from './web.js';

export const ROUNDCUBE = '/var/lib/roundcube/public_html';

/** The folders that Debian's configuration has the web server deny to everybody. */
const DENIED = /^\/(config|temp|logs)\//;

export async function startRoundcube() {
  const dir = tempDir();
  const imap = await serve(net.createServer({ noDelay: true }, serveEmptyMailbox));
  for (const name of ['defaults.inc.php', 'mimetypes.php'])
    symlinkSync(join('/etc/roundcube', name), join(dir, name));
  const config = {
    ip_check: true,
    use_https: true,
    db_dsnw: `sqlite:///${dir}/roundcube.db`,
    imap_host: `127.0.0.1:${imap.port}`,
    temp_dir: dir,
    log_dir: dir,
    des_key: 'a key of just 24 letters',
  };
  const json = JSON.stringify(config);
  writeFileSync(join(dir, 'config.inc.php'), `<?php $config = json_decode('${json}', true);`);

  const port = await freePort();
  const env = { PATH: process.env.PATH, ROUNDCUBE_CONFIG_DIR: dir };
  const args = ['-d', 'opcache.enable_cli=1', '-S', `127.0.0.1:${port}`, '-t', ROUNDCUBE];
  await untilListening(port, startProgram('php', args, { env }));
  return (asked) => (DENIED.test(asked.path) ? refusal(403) : relay(port, asked));
}

/** PHP's server has no TLS. It is asked from the visitor's address, which is what Roundcube checks. */
async function relay(port, { method, url, headers, body, from }) {
  const fields = Object.entries(headers).filter(([name]) => !name.startsWith(':'));
  const outgoing = http.request({
    ...{ host: '127.0.0.1', port, localAddress: from, agent: false, method, path: url },
    headers: { host: headers[':authority'], ...Object.fromEntries(fields) },
  });
  try {
    const [answer] = await once(outgoing.end(body), 'response');
    delete answer.headers.connection;
    return { status: answer.statusCode, headers: answer.headers, body: await buffer(answer) };
  } catch {
    // The test has ended with a request in flight.
    return { status: 502 };
  }
}

const UNTAGGED = {
  CAPABILITY: '* CAPABILITY IMAP4rev1\r\n',
  LIST: '* LIST () "/" INBOX\r\n',
  LSUB: '* LSUB () "/" INBOX\r\n',
  SELECT: '* 0 EXISTS\r\n',
  STATUS: '* STATUS INBOX (MESSAGES 0 UNSEEN 0)\r\n',
  SEARCH: '* SEARCH\r\n',
  LOGOUT: '* BYE\r\n',
};

/** An IMAP server that accepts any login. */
function serveEmptyMailbox(socket) {
  socket.write('* OK [CAPABILITY IMAP4rev1] ready\r\n');
  const lines = createInterface({ input: socket }).on('error', () => {});
  lines.on('line', (line) => {
    const [tag, command] = line.replace(' UID ', ' ').split(' ');
    socket.write(`${UNTAGGED[command] ?? ''}${tag} OK done\r\n`);
  });
}

import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';

export const PYTHON_DOCS = '/usr/share/doc/python3/html';
export const EASYLIST = '/usr/share/chromium/extensions/ublock-origin/assets/thirdparties/easylist';
export const SQUID_CERTGEN = '/usr/lib/squid/security_file_certgen';

const DEBIAN_PACKAGES = {
  chromium: 'chromium',
  hey: 'hey',
  h2load: 'nghttp2-client',
  nginx: 'nginx-light',
  openssl: 'openssl',
  squid: 'squid-openssl',
  [EASYLIST]: 'webext-ublock-origin-chromium',
  [PYTHON_DOCS]: 'python3-doc',
  [SQUID_CERTGEN]: 'squid-openssl',
};

/** The path of a program or data folder; throws with the package to install if it is missing. */
export function locate(name) {
  // Debian keeps nginx and Squid in /usr/sbin, which only root has on its PATH.
  const dirs = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  const path = dirs.map((dir) => resolve(dir, name)).find(existsSync);
  if (path) return path;
  const source =
    name === 'mitmdump'
      ? 'mitmproxy 12 from conda-forge'
      : `the Debian package ${DEBIAN_PACKAGES[name]}`;
  throw new Error(`${name} is missing: install ${source}.`);
}

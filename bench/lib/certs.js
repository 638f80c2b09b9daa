import { execFileSync } from 'node:child_process';
import { isIP } from 'node:net';
import { join } from 'node:path';

function issue(dir, name, extensions, signer = []) {
  const files = { cert: join(dir, `${name}.pem`), key: join(dir, `${name}.key`) };
  const args = [
    ['req', '-x509', '-config', '/dev/null', '-days', '2', '-subj', `/CN=${name}`],
    ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'],
    ['-out', files.cert, '-keyout', files.key],
    extensions.flatMap((extension) => ['-addext', extension]),
    signer,
  ];
  execFileSync('openssl', args.flat(), { stdio: 'pipe' });
  return files;
}

export function createCa(dir, name) {
  return issue(dir, name, [
    'basicConstraints=critical,CA:TRUE',
    'keyUsage=keyCertSign,digitalSignature',
  ]);
}

export function createLeaf(dir, host, ca) {
  const altName = `subjectAltName=${isIP(host) ? 'IP' : 'DNS'}:${host}`;
  return issue(
    dir,
    host,
    [altName, 'extendedKeyUsage=serverAuth'],
    ['-CA', ca.cert, '-CAkey', ca.key],
  );
}

import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { VERSION } from '../../src/common/version.js';
import { tempDir } from '../support/cleanup.js';
import { describeWith } from '../support/needs.js';
import { runProgram } from '../support/programs.js';
import { PYTHON } from '../support/requirements.js';
import { pathWithShunpike, PYTHON_PACKAGE } from './support.js';

const OFFLINE = ['--no-index', '--no-build-isolation', '--no-cache-dir'];

async function run(program, args, options = {}) {
  const result = await runProgram(program, args, options);
  expect(result.code, result.stdout + result.stderr).toBe(0);
  return result;
}

/** A build leaves files beside its source, so it gets a copy. */
function copyOfRepository() {
  const root = tempDir();
  cpSync(PYTHON_PACKAGE, join(root, 'clients/python'), { recursive: true });
  return root;
}

/** Installs the package in a folder of its own, and gives a way to run Python with it. */
async function install(source) {
  const target = tempDir();
  await run(PYTHON, ['-m', 'pip', 'install', ...OFFLINE, '--target', target, source]);
  expect(existsSync(join(target, 'shunpike/py.typed'))).toBe(true);
  const env = { PATH: pathWithShunpike(), PYTHONPATH: target, PYTHONDONTWRITEBYTECODE: '1' };
  // -S leaves out every other installed package.
  return (...args) => run(PYTHON, ['-S', ...args], { env, cwd: tempDir() });
}

test("the Python package has the daemon's version", () => {
  expect(readFileSync(join(PYTHON_PACKAGE, 'pyproject.toml'), 'utf8')).toContain(
    `\nversion = "${VERSION}"`,
  );
});

describeWith(
  ['python:pip', 'python:setuptools', 'python:wheel', 'git'],
  'the Python package',
  () => {
    test('passes its tests, installed from a wheel', { timeout: 180_000 }, async () => {
      const [wheels, source] = [tempDir(), join(copyOfRepository(), 'clients/python')];
      await run(PYTHON, ['-m', 'pip', 'wheel', ...OFFLINE, '--wheel-dir', wheels, source]);
      const python = await install(join(wheels, readdirSync(wheels)[0]));
      const { stderr } = await python('-m', 'unittest', 'discover', join(source, 'tests'));
      expect(stderr).toMatch(/Ran [1-9]\d+ tests/);
    });

    test('runs, installed from a git URL', async () => {
      const cwd = copyOfRepository();
      const identity = ['-c', 'user.name=test', '-c', 'user.email=test@localhost'];
      for (const args of [['init'], ['add', '.'], [...identity, 'commit', '--message', 'Add']])
        await run('git', args, { cwd });
      const python = await install(`git+file://${cwd}#subdirectory=clients/python`);
      const program =
        'import shunpike\nwith shunpike.launch() as proxy: print(proxy.health()["status"])';
      expect((await python('-c', program)).stdout).toBe('ok\n');
    });
  },
);

import { resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';

const subsetOf = (known) => (text) => {
  const chosen = text.split(',');
  if (chosen.every((name) => known.includes(name))) return known.filter((n) => chosen.includes(n));
  throw new InvalidArgumentError(`Choose from ${known.join(', ')}.`);
};

const between =
  (min, max, { whole = false } = {}) =>
  (text) => {
    const value = Number(text);
    if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value;
    throw new InvalidArgumentError(`Give a ${whole ? 'whole ' : ''}number from ${min} to ${max}.`);
  };

export function readOptions(scenarios, peers) {
  return new Command('npm run bench --')
    .option('--only <a,b>', 'scenarios to run', subsetOf(scenarios), scenarios)
    .option('--peers <a,b>', 'proxies to measure', subsetOf(peers), peers)
    .option('--rounds <n>', 'measured rounds', between(1, 40, { whole: true }), 3)
    .option('--seconds <n>', 'length of a round in the rate scenarios', between(0.1, 120), 2)
    .option('--release <dir>', 'a built checkout of an earlier release, to compare with', (dir) =>
      resolve(dir),
    )
    .option('--profile <dir>', 'write CPU profiles of Shunpike here', (dir) => resolve(dir))
    .parse()
    .opts();
}

import { createHash } from 'node:crypto';

/** Seeded choices. Timing still varies, so a seed gives the same mix and not the same run. */
export function seeded(seed) {
  let count = 0;
  const fraction = () =>
    createHash('md5').update(`${seed} ${count++}`).digest().readUInt32BE() / 2 ** 32;
  return {
    below: (limit) => Math.floor(fraction() * limit),
    pick: (choices) => choices[Math.floor(fraction() * choices.length)],
    /** One of the keys, each with the chance that its value gives; else `otherwise`. */
    byChance(chances, otherwise) {
      let left = fraction();
      return Object.keys(chances).find((key) => (left -= chances[key]) < 0) ?? otherwise;
    },
  };
}

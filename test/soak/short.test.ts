import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { soak } from './soak.js';

describeWith(['/proc/self/fd'], 'a short soak', () => {
  test('shows no crash, no wrong or misrouted body, no hang and no leaked descriptor', async () => {
    const { checks } = await soak({ requests: 6_000, seed: 6010 });
    expect(checks.filter(({ passed }) => !passed)).toEqual([]);
  }, 300_000);
});

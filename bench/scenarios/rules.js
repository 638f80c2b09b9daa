import { getOnce } from '../lib/connection.js';
import { keptAliveLoad } from '../lib/load.js';
import { interleave } from '../lib/rounds.js';
import { pairedRatio } from '../lib/stats.js';
import { atLeast } from '../lib/targets.js';
import { rateTable, smallLoad } from './rates.js';
import { buildRuleSet, variedRequests } from './rule-set.js';

const WITH_RULES = 'shunpike with rules';

export const rules = {
  title: '1 KB at varied URLs, with 1,000 patterns and 10,000 host names in rules',
  run(context) {
    const { rules, blockedPath } = buildRuleSet();
    const load = { ...smallLoad(context), nextRequest: variedRequests() };
    const specs = [
      { peer: 'none' },
      { peer: 'shunpike' },
      { peer: 'shunpike', id: WITH_RULES, rules },
    ];
    const chosen = specs.filter(({ peer }) => context.peers.includes(peer));
    return interleave(context, chosen, async (proxy, round) => {
      // Rules that failed to load would look very fast.
      if (proxy.id === WITH_RULES && round === 0) {
        await getOnce(proxy, load.site, { path: blockedPath, status: 403 });
      }
      return keptAliveLoad(proxy, load);
    });
  },
  table: rateTable,
  targets: (results) => [
    atLeast(
      'rules: rate ÷ rate with none',
      pairedRatio(results[WITH_RULES], results.shunpike).median,
      0.8,
    ),
  ],
};

// Asks the daemon how it would route a URL. Nothing is sent to the site.
import type { Explanation, Question } from '../api/explain.js';
import { json, reasonFor } from './api.js';
import { routeLabel } from './colours.js';
import { byId, html, patch, type Child } from './dom.js';
import { describeFilter, describeMatcher } from './matchers.js';
import { describeStart } from './start-reasons.js';
import { badge, note, onSubmit, say, type Severity } from './widgets.js';

const VERDICTS: Record<Explanation['action'], [Severity, string]> = {
  block: ['bad', 'Refused with a 403, and nothing is sent.'],
  passthrough: ['good', 'Goes direct, from your own address.'],
  direct: ['good', 'Goes direct, from your own address: the chain is empty.'],
  chain: ['plain', 'Tries these hops in order.'],
  none: ['bad', 'Fails with a 502: no hop applies, and no rule sends it direct.'],
};

export function wireTryUrl(): void {
  onSubmit(byId('try-form', HTMLFormElement), async () => {
    const typed = byId('try-url', HTMLInputElement).value.trim();
    const question: Question = {
      url: typed.includes('://') ? typed : `https://${typed}`,
      resourceType: byId('try-type', HTMLSelectElement).value,
    };
    say(byId('try-error'));
    try {
      const explanation = await json<Explanation>('explain', { method: 'POST', body: question });
      patch(byId('try-answer'), ...describe(explanation));
    } catch (error) {
      patch(byId('try-answer'));
      say(byId('try-error'), reasonFor(error));
    }
  });
}

function describe(explanation: Explanation): Child[] {
  const { action, rule, hops, start, visit, anonymous, skipped, overBudget, tunnel } = explanation;
  const { list, filter, whyPaid } = explanation;
  const [severity, verdict] = VERDICTS[action];
  const steps = hops.map((hop) =>
    html(
      'li',
      {},
      routeLabel(hop),
      anonymous?.includes(hop) && ' (anonymously)',
      skipped?.includes(hop) && ' (learning skips it for now)',
    ),
  );
  return [
    html('p', {}, badge(severity, action), ' ', verdict),
    steps.length > 0 && html('ol', { class: 'attempts' }, ...steps),
    start && start !== 'first-hop' && note(describeStart(start, visit)),
    whyPaid && note(`Paid because ${whyPaid}`),
    rule && note('By the rule for ', describeMatcher(rule)),
    filter && note('By the filter ', ...describeFilter(filter, list)),
    tunnel && note('Relayed unread, by the tunnel rule for ', describeMatcher(tunnel)),
    overBudget && note(`Left out, as past its budget: ${overBudget.join(', ')}`),
  ];
}

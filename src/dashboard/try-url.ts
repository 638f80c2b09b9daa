// Asks the daemon how it would route a URL. Nothing is sent to the site.
import type { Explanation, Question } from '../api/explain.js';
import { json, reasonFor } from './api.js';
import { routeLabel } from './colours.js';
import { byId, html, patch, type Child } from './dom.js';
import { describeFilter, describeMatcher, describeRule } from './matchers.js';
import { describeRelay, describeStart } from './start-reasons.js';
import { badge, note, onSubmit, say, typedUrl, type Severity } from './widgets.js';

const VERDICTS: Record<Explanation['action'], [Severity, string]> = {
  block: ['bad', 'Refused with a 403, and nothing is sent.'],
  passthrough: ['good', 'Goes direct, from your own address.'],
  direct: ['good', 'Goes direct, from your own address: the chain is empty.'],
  chain: ['plain', 'Tries these hops in order.'],
  none: ['bad', 'Fails with a 502: no hop applies, and no rule sends it direct.'],
};

const STORES: Record<NonNullable<Explanation['servedBy']>, string> = {
  cache: 'Answered from the cache, and nothing is sent.',
  tape: 'Answered from the tape that is replaying, or not at all. Nothing is sent.',
};

export class TryPanel {
  private question: Question | undefined;
  private latestAsking = 0;

  constructor() {
    onSubmit(byId('try-form', HTMLFormElement), () => {
      this.question = {
        url: typedUrl('try-url') ?? '',
        resourceType: byId('try-type', HTMLSelectElement).value,
        referer: typedUrl('try-referer'),
        session: byId('try-session', HTMLInputElement).value || undefined,
      };
      return this.refresh();
    });
  }

  /** Asks the last question again, since rules, visits and the cache all change its answer. */
  async refresh(): Promise<void> {
    if (!this.question) return;
    const asking = ++this.latestAsking;
    const [answer, error] = await json<Explanation>('explain', {
      method: 'POST',
      body: this.question,
    }).then(
      (explanation) => [describe(explanation), ''] as const,
      (failure) => [[], reasonFor(failure)] as const,
    );
    if (asking !== this.latestAsking) return;
    patch(byId('try-answer'), ...answer);
    say(byId('try-error'), error);
  }
}

function describe(explanation: Explanation): Child[] {
  const { action, servedBy, caveats = [] } = explanation;
  const [severity, verdict] = VERDICTS[action];
  return [
    ...(servedBy
      ? [html('p', {}, badge('good', servedBy), ' ', STORES[servedBy])]
      : [html('p', {}, badge(severity, action), ' ', verdict), ...describeRoute(explanation)]),
    ...caveats.map((caveat) => html('p', { class: 'message' }, caveat)),
  ];
}

function describeRoute(explanation: Explanation): Child[] {
  const { rule, hops, start, visit, anonymous, skipped, overBudget, tunnel } = explanation;
  const { list, filter, whyPaid, relayed, throttle = [] } = explanation;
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
    steps.length > 0 && html('ol', { class: 'attempts' }, ...steps),
    start && start !== 'first-hop' && note(describeStart(start, visit)),
    relayed && note(describeRelay(relayed)),
    whyPaid && note(`Paid because ${whyPaid}`),
    rule && note('By the rule for ', describeMatcher(rule)),
    filter && note('By the filter ', ...describeFilter(filter, list)),
    tunnel && note('Relayed unread, by the tunnel rule for ', describeMatcher(tunnel)),
    ...throttle.map((limit) => note('Throttled to ', describeRule(limit))),
    overBudget && note(`Left out, as past its budget: ${overBudget.join(', ')}`),
  ];
}

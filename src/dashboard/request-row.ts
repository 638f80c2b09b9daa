// One request: a line that opens to show what decided its route, and every attempt.
import type { Attempt, TrafficEntry } from '../api/traffic.js';
import type { Rule } from '../rules/schema.js';
import { routeLabel } from './colours.js';
import { html, span, type Child } from './dom.js';
import { duration, timeOfDay } from './format.js';
import { describeFilter, describeMatcher } from './matchers.js';
import { describeStart } from './start-reasons.js';
import { badge, code, type Severity } from './widgets.js';

export type FindRule = (kind: 'block' | 'passthrough', id: string) => Rule | undefined;

const DECISIONS: Record<TrafficEntry['action'], string> = {
  block: 'A block rule',
  passthrough: 'A passthrough rule',
  direct: 'No rule matched and the chain is empty, so it went direct',
  chain: 'No rule matched, so it took the chain',
  none: 'No rule matched, and no hop of the chain applies',
};

const OUTCOMES: Record<Attempt['outcome'], string> = {
  delivered: 'delivered',
  backoff: 'backed off',
  replaced: 'replaced by another exit',
  retried: 'asked once more',
  discarded: 'no better, so discarded',
  'tunnel-fallback': 'refused, so the client was made to ask again',
  failed: 'failed',
};

export function requestRow(entry: TrafficEntry, findRule: FindRule): HTMLElement {
  const summary = html(
    'summary',
    { tabindex: -1 },
    span('when', timeOfDay(entry.at)),
    badge(entry.action === 'block' ? 'plain' : severityOf(entry.status), String(entry.status)),
    span('what mono clipped', span('method', entry.method), ' ', entry.url),
    span('type clipped', entry.resourceType ?? '–'),
    span('way clipped', ...routeOf(entry)),
    span('took', duration(entry.ms)),
  );
  const row = html('details', {}, summary);
  // Most rows pass by unopened.
  summary.addEventListener('click', () => row.append(detailsOf(entry, findRule)), { once: true });
  return row;
}

function severityOf(status: number): Severity {
  if (status >= 500) return 'bad';
  return status >= 400 ? 'warn' : 'good';
}

function routeOf({ action, servedBy, attempts }: TrafficEntry): Child[] {
  if (action === 'block') return [routeLabel('blocked', 'muted-colour')];
  if (servedBy) return [routeLabel(servedBy, 'stored-colour')];
  const used = attempts.find(({ outcome }) => outcome === 'delivered') ?? attempts.at(-1);
  if (!used) return [routeLabel('no route', 'bad-colour')];
  const tries = attempts.length > 1 && span('retried', `try ${attempts.indexOf(used) + 1}`);
  return [routeLabel(used.route), tries];
}

function detailsOf(entry: TrafficEntry, findRule: FindRule): HTMLElement {
  const { url, session, action, servedBy, start, visit, whyPaid, error, attempts } = entry;
  const fact = (name: string, ...value: Child[]): Child[] => [
    html('dt', {}, name),
    html('dd', {}, ...value),
  ];
  const tried = html('ol', { class: 'attempts' }, ...attempts.map(attemptItem));
  return html(
    'dl',
    {},
    ...fact('URL', span('mono', url)),
    ...(session ? fact('Session', session) : []),
    ...fact('Decided by', ...decisionOf(entry, findRule)),
    ...(entry.filter ? fact('Filter', ...describeFilter(entry.filter, entry.list)) : []),
    ...(start ? fact('Started', describeStart(start, visit)) : []),
    ...(whyPaid ? fact('Paid because', whyPaid) : []),
    ...(servedBy ? fact('Served by', servedBy === 'cache' ? 'The cache' : 'A tape') : []),
    ...(error && action !== 'block' ? fact('Error', error) : []),
    ...fact('Attempts', attempts.length > 0 ? tried : 'None: nothing was sent upstream'),
  );
}

function decisionOf({ action, rule, attempts, servedBy }: TrafficEntry, find: FindRule): Child[] {
  if (!rule) return [servedBy && attempts.length === 0 ? 'No rule matched' : DECISIONS[action]];
  const matcher = find(rule.kind, rule.id);
  return [
    DECISIONS[action],
    ' ',
    code(rule.id),
    matcher && ': ',
    matcher && describeMatcher(matcher),
  ];
}

function attemptItem(attempt: Attempt): HTMLElement {
  const {
    route,
    proxy,
    exit,
    status,
    error,
    outcome,
    sign,
    anonymous,
    repeatedWhole,
    refusedEverywhere,
    ms,
  } = attempt;
  const facts = [
    anonymous && 'sent anonymously',
    repeatedWhole ? 'repeated whole' : OUTCOMES[outcome],
    sign !== `status ${status}` && sign && `sign: ${sign}`,
    refusedEverywhere && 'no further hop, as all have been refusing it',
    duration(ms),
    exit && `exit ${exit}`,
    proxy && `through ${proxy}`,
    error,
  ];
  return html(
    'li',
    {},
    routeLabel(route),
    ' ',
    status === undefined ? badge('bad', 'error') : badge(severityOf(status), String(status)),
    ' ',
    span('note', facts.filter(Boolean).join(' · ')),
  );
}

// One request: a line that opens to show what decided its route, and every attempt.
import type { Attempt, TrafficEntry } from '../api/traffic.js';
import { routeLabel } from './colours.js';
import { html, patch, span, type Child } from './dom.js';
import { duration, money, size, timeOfDay } from './format.js';
import { describeFilter, describeMatcher } from './matchers.js';
import type { FindRule } from './rules.js';
import { describeStart } from './start-reasons.js';
import { badge, code, type Severity } from './widgets.js';

/** Every row's cost has the decimals of this sum, so that the column lines up. */
const USUAL_COST = 0.0001;

/** Asking for a turn takes a moment even when nothing is ahead. */
const MIN_WAIT_MS = 10;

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

export function hasWaited({ waitedMs = 0 }: TrafficEntry): boolean {
  return waitedMs >= MIN_WAIT_MS;
}

export function requestRow(): HTMLElement {
  return html('details', {}, html('summary', { tabindex: -1 }), html('dl'));
}

export function fillRequestRow(row: HTMLElement, entry: TrafficEntry, findRule: FindRule): void {
  const { at, action, status, refused, method, url, resourceType, bytes, cost, ms } = entry;
  const [summary, details] = row.children;
  if (!(summary instanceof HTMLElement && details)) return;
  patch(
    summary,
    span('when', timeOfDay(at)),
    badge(action === 'block' ? 'plain' : severityOf(status, refused), String(status)),
    span('what mono clipped', span('method', method), ' ', url),
    span('type clipped', resourceType ?? '–'),
    span('way clipped', ...routeOf(entry)),
    span('bytes', bytes ? size(bytes) : ''),
    html('span', { class: 'cost', title: 'Cost' }, cost ? money(cost, USUAL_COST) : ''),
    span(hasWaited(entry) ? 'took waited' : 'took', duration(ms)),
  );
  // Most rows pass by unopened.
  const fillDetails = (): void => patch(details, ...detailsOf(entry, findRule));
  summary.onclick = fillDetails;
  if (row.hasAttribute('open')) fillDetails();
}

function severityOf(status: number, isRefusal = false): Severity {
  if (status >= 500) return 'bad';
  return status >= 400 || isRefusal ? 'warn' : 'good';
}

function routeOf({ action, servedBy, refused, attempts }: TrafficEntry): Child[] {
  if (action === 'block') return [routeLabel('blocked by your rule', 'muted-colour')];
  if (attempts.some(({ outcome }) => outcome === 'tunnel-fallback'))
    return [routeLabel('to be relayed', 'warn-colour')];
  if (refused) return [routeLabel('refused by the site', 'warn-colour')];
  if (servedBy) return [routeLabel(servedBy, 'stored-colour')];
  const used = attempts.find(({ outcome }) => outcome === 'delivered') ?? attempts.at(-1);
  if (!used) return [routeLabel('no route', 'bad-colour')];
  const tries = attempts.length > 1 && span('retried', `try ${attempts.indexOf(used) + 1}`);
  return [routeLabel(used.route), tries];
}

function detailsOf(entry: TrafficEntry, findRule: FindRule): Child[] {
  const { label, waitedMs = 0 } = entry;
  const { url, session, action, servedBy, start, visit, whyPaid, error, attempts } = entry;
  const fact = (name: string, ...value: Child[]): Child[] => [
    html('dt', {}, name),
    html('dd', {}, ...value),
  ];
  const tried = html('ol', { class: 'attempts' }, ...attempts.map(attemptItem));
  return [
    ...fact('URL', span('mono', url)),
    ...(session ? fact('Session', session) : []),
    ...(label ? fact('Label', label) : []),
    ...fact('Decided by', ...decisionOf(entry, findRule)),
    ...(entry.filter ? fact('Filter', ...describeFilter(entry.filter, entry.list)) : []),
    ...(start ? fact('Started', describeStart(start, visit)) : []),
    ...(whyPaid ? fact('Paid because', whyPaid) : []),
    ...(servedBy ? fact('Served by', servedBy === 'cache' ? 'The cache' : 'A tape') : []),
    ...(error && action !== 'block' ? fact('Error', error) : []),
    ...(hasWaited(entry) ? fact('Waited', `${duration(waitedMs)}, for a throttle rule`) : []),
    ...(attempts.length > 0 ? fact('On the wire', describeBytes(entry)) : []),
    ...fact('Attempts', attempts.length > 0 ? tried : 'None: nothing was sent upstream'),
  ];
}

function describeBytes({ bytes, paidBytes = 0, cost = 0 }: TrafficEntry): string {
  if (bytes === undefined) return 'Counted when the request ends';
  const part = paidBytes === bytes ? 'all' : size(paidBytes);
  return `${size(bytes)}, ${paidBytes > 0 ? part : 'none'} paid for${cost > 0 ? `, at a cost of ${money(cost)}` : ''}`;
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
    bytes,
  } = attempt;
  const facts = [
    anonymous && 'sent anonymously',
    repeatedWhole ? 'repeated whole' : OUTCOMES[outcome],
    sign !== `status ${status}` && sign && `sign: ${sign}`,
    refusedEverywhere && 'no further hop, as all have been refusing it',
    duration(ms),
    bytes && size(bytes),
    exit && `exit ${exit}`,
    proxy && `through ${proxy}`,
    error,
  ];
  return html(
    'li',
    {},
    routeLabel(route),
    ' ',
    status === undefined
      ? badge('bad', 'error')
      : badge(severityOf(status, sign !== undefined), String(status)),
    ' ',
    span('note', facts.filter(Boolean).join(' · ')),
  );
}

// The form that adds a rule. The daemon checks it, and its words are shown as they come.
import type { RuleListName } from '../rules/schema.js';
import { reasonFor } from './api.js';
import { byId } from './dom.js';
import type { RulesPanel } from './rules.js';
import { onSubmit, say } from './widgets.js';

const MATCHER_FIELDS = ['hosts', 'resourceTypes', 'glob', 'regex'] as const;
const FIELDS = [...MATCHER_FIELDS, 'rate', 'concurrency', 'maxWait'] as const;
type Field = (typeof FIELDS)[number];

interface Outcome {
  readonly news?: string;
  readonly warnings?: readonly string[];
  readonly error?: string;
}

const EFFECTS: Record<RuleListName, string> = {
  passthrough: 'Matching requests go direct and cost nothing. The site sees your own address.',
  block: 'Matching requests get a 403 from the proxy, and nothing is sent.',
  tunnel: 'These hosts are relayed unread, with the client’s own TLS handshake.',
  throttle: 'Matching requests wait their turn. With nothing to match, all requests do.',
};

const inputFor = (field: Field): HTMLInputElement => byId(`rule-${field}`, HTMLInputElement);
const chosenKind = (): RuleListName => byId('rule-kind', HTMLSelectElement).value as RuleListName;

export function wireRuleForm(rules: RulesPanel): void {
  byId('rule-kind').addEventListener('change', showKind);
  showKind();
  onSubmit(byId('rule-form', HTMLFormElement), async () => {
    const kind = chosenKind();
    const typed = readFields();
    showOutcome({});
    try {
      const { isNew, warnings } = await rules.add(kind, ruleOf(kind, typed));
      for (const [field, text] of typed) {
        // The user may be typing the next rule already.
        if (inputFor(field).value.trim() === text) inputFor(field).value = '';
      }
      const news = isNew ? `Added the ${kind} rule.` : 'That rule exists already.';
      showOutcome({ news, warnings });
    } catch (error) {
      showOutcome({ error: reasonFor(error) });
    }
  });
}

function showKind(): void {
  const kind = chosenKind();
  say(byId('rule-effect'), EFFECTS[kind]);
  byId('rule-effect').classList.toggle('caution', kind === 'passthrough');
  for (const label of byId('rule-form').querySelectorAll<HTMLElement>('.not-for-tunnel')) {
    label.hidden = kind === 'tunnel';
  }
  byId('rule-limits').hidden = kind !== 'throttle';
}

function readFields(): Map<Field, string> {
  const shown = FIELDS.filter((field) => inputFor(field).checkVisibility());
  const texts = shown.map((field) => [field, inputFor(field).value.trim()] as const);
  return new Map(texts.filter(([, text]) => text !== ''));
}

function ruleOf(kind: RuleListName, typed: ReadonlyMap<Field, string>): object {
  const list = (field: Field): string[] | undefined =>
    typed.get(field)?.match(/[^\s,]+/g) ?? undefined;
  // What is no number goes as it was typed, and the daemon says what it must be.
  const number = (field: Field): number | string | undefined =>
    Number.isFinite(Number(typed.get(field))) ? Number(typed.get(field)) : typed.get(field);
  const conditions = MATCHER_FIELDS.filter((field) => typed.has(field));
  return {
    hosts: list('hosts'),
    resourceTypes: list('resourceTypes'),
    glob: typed.get('glob'),
    regex: typed.get('regex'),
    match: conditions.length > 1 ? byId('rule-match', HTMLSelectElement).value : undefined,
    rate: typed.get('rate'),
    concurrency: number('concurrency'),
    per: kind === 'throttle' ? byId('rule-per', HTMLSelectElement).value : undefined,
    maxWait: number('maxWait'),
  };
}

/** An error begins with the name of the field that it is about. */
function showOutcome({ news, warnings = [], error }: Outcome): void {
  say(byId('rule-added'), news);
  say(byId('rule-warning'), warnings.join('\n'));
  say(byId('rule-error'), error);
  for (const field of FIELDS) inputFor(field).ariaInvalid = String(!!error?.startsWith(field));
}

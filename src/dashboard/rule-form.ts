// The form that adds a rule. The daemon checks it, and its words are shown as they come.
import type { Matcher, RuleKind } from '../rules/schema.js';
import { reasonFor } from './api.js';
import { byId } from './dom.js';
import type { RulesPanel } from './rules.js';
import { onSubmit, say } from './widgets.js';

const FIELDS = ['hosts', 'resourceTypes', 'glob', 'regex'] as const;
type Field = (typeof FIELDS)[number];

interface Outcome {
  readonly news?: string;
  readonly warnings?: readonly string[];
  readonly error?: string;
}

const EFFECTS: Record<RuleKind, string> = {
  passthrough: 'Matching requests go direct and cost nothing. The site sees your own address.',
  block: 'Matching requests get a 403 from the proxy, and nothing is sent.',
  tunnel: 'These hosts are relayed unread, with the client’s own TLS handshake.',
};

const inputFor = (field: Field): HTMLInputElement => byId(`rule-${field}`, HTMLInputElement);
const chosenKind = (): RuleKind => byId('rule-kind', HTMLSelectElement).value as RuleKind;

export function wireRuleForm(rules: RulesPanel): void {
  byId('rule-kind').addEventListener('change', showKind);
  showKind();
  onSubmit(byId('rule-form', HTMLFormElement), async () => {
    const kind = chosenKind();
    const typed = readFields(kind);
    showOutcome({});
    try {
      const { isNew, warnings } = await rules.add(kind, matcherOf(typed));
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
}

function readFields(kind: RuleKind): Map<Field, string> {
  const fields = FIELDS.filter((field) => kind !== 'tunnel' || field === 'hosts');
  const texts = fields.map((field) => [field, inputFor(field).value.trim()] as const);
  return new Map(texts.filter(([, text]) => text !== ''));
}

function matcherOf(typed: ReadonlyMap<Field, string>): Matcher {
  const list = (field: Field): string[] | undefined =>
    typed.get(field)?.match(/[^\s,]+/g) ?? undefined;
  const match = byId('rule-match', HTMLSelectElement).value as Matcher['match'];
  return {
    hosts: list('hosts'),
    resourceTypes: list('resourceTypes'),
    glob: typed.get('glob'),
    regex: typed.get('regex'),
    match: typed.size > 1 ? match : undefined,
  };
}

/** An error begins with the name of the field that it is about. */
function showOutcome({ news, warnings = [], error }: Outcome): void {
  say(byId('rule-added'), news);
  say(byId('rule-warning'), warnings.join('\n'));
  say(byId('rule-error'), error);
  for (const field of FIELDS) inputFor(field).ariaInvalid = String(!!error?.startsWith(field));
}

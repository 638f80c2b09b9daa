import { Type, type Static } from '@sinclair/typebox';
import { closed, oneOf, RuleSchema, ThrottleRuleSchema } from '../rules/schema.js';
import { RelayedHostSchema } from './proxies.js';

export const ActionSchema = oneOf(
  ['block', 'passthrough', 'direct', 'chain', 'none'],
  'none: the chain has hops, and none of them applies',
);

export const StartReasonSchema = oneOf(
  [
    'first-hop',
    'new-visit',
    'visit',
    'ahead-of-visit',
    'recheck',
    'learned',
    'private-asset',
    'pinned',
    'cause',
    'guess',
    'held',
    'refused-page',
    'tunnel-fallback',
  ],
  'Why the first attempt is on its hop; docs/blocking.md explains each',
);

/** Set if a list blocked the request. */
export const LIST_MATCH_FIELDS = {
  list: Type.Optional(Type.String({ description: 'The path of the list that blocked it' })),
  filter: Type.Optional(Type.String({ description: 'The entry of that list that matched' })),
};

export const WhyPaidSchema = Type.String({
  description:
    'For an asset that no anonymous hop serves: the rule, or the field of the answer, that decided',
});

export const QuestionSchema = Type.Object(
  {
    url: Type.String({ expected: 'a URL such as https://example.com/' }),
    resourceType: Type.Optional(
      Type.String({ description: "With one, the request has Chromium's fields for that type" }),
    ),
    referer: Type.Optional(Type.String({ description: 'The URL of the page that asks' })),
    method: Type.Optional(Type.String()),
    session: Type.Optional(Type.String({ description: 'Whose visits to go by' })),
    headers: Type.Optional(Type.Record(Type.String(), Type.String())),
  },
  closed,
);

export const ExplanationSchema = Type.Object({
  action: ActionSchema,
  resourceType: Type.String(),
  rule: Type.Optional(RuleSchema),
  ...LIST_MATCH_FIELDS,
  hops: Type.Array(Type.String(), { description: 'The hops that could be tried, in order' }),
  start: Type.Optional(StartReasonSchema),
  visit: Type.Optional(Type.String({ description: "The site of the request's visit" })),
  whyPaid: Type.Optional(WhyPaidSchema),
  skipped: Type.Optional(
    Type.Array(Type.String(), { description: 'Those of them that learning skips for now' }),
  ),
  anonymous: Type.Optional(
    Type.Array(Type.String(), { description: 'Those of them that would send it anonymously' }),
  ),
  withheld: Type.Optional(
    Type.Array(Type.String(), {
      description:
        'The fields that those leave out. If the answer depends on them, it is repeated whole',
    }),
  ),
  overBudget: Type.Optional(
    Type.Array(Type.String(), { description: 'Hops that would apply but for their budget' }),
  ),
  servedBy: Type.Optional(oneOf(['cache', 'tape'], 'Set if that would answer, and not a hop')),
  caveats: Type.Optional(
    Type.Array(Type.String(), { description: 'What was assumed, and what cannot be known' }),
  ),
  tunnel: Type.Optional(
    Type.Object(RuleSchema.properties, { description: 'The rule that relays this host unread' }),
  ),
  relayed: Type.Optional(RelayedHostSchema),
  throttle: Type.Optional(
    Type.Array(ThrottleRuleSchema, { description: 'The rules that its attempts would wait for' }),
  ),
});

export type StartReason = Static<typeof StartReasonSchema>;
export type Question = Static<typeof QuestionSchema>;
export type Explanation = Static<typeof ExplanationSchema>;

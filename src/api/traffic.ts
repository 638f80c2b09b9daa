import { Type, type Static } from '@sinclair/typebox';
import { oneOf } from '../rules/schema.js';
import { ActionSchema, LIST_MATCH_FIELDS, StartReasonSchema, WhyPaidSchema } from './explain.js';

const AttemptSchema = Type.Object({
  route: Type.String({ description: 'A hop, passthrough or direct' }),
  proxy: Type.Optional(Type.String({ description: 'The end proxy, without credentials' })),
  exit: Type.Optional(Type.String({ description: 'A label that differs whenever the exit does' })),
  status: Type.Optional(Type.Number()),
  error: Type.Optional(Type.String()),
  outcome: oneOf(
    ['delivered', 'backoff', 'replaced', 'failed', 'retried', 'discarded', 'tunnel-fallback'],
    'replaced: a member or an exit that failed gave way to another; retried: the same exit was asked once more; discarded: it did no better than the refusal that was delivered; tunnel-fallback: its refusal was dropped, and the client made to ask again through a relay',
  ),
  sign: Type.Optional(
    Type.String({ description: 'The sign or backoff status that made it a block' }),
  ),
  refusedEverywhere: Type.Optional(
    Type.Boolean({ description: 'No other hop was tried, as all have been refusing alike' }),
  ),
  anonymous: Type.Optional(
    Type.Boolean({ description: 'It was sent without credentials or custom fields' }),
  ),
  repeatedWhole: Type.Optional(
    Type.Boolean({
      description: 'Its anonymous answer would not do, so the next attempt sent every field',
    }),
  ),
  ms: Type.Number({ description: 'Until the response head or the failure' }),
});

const TrafficEntrySchema = Type.Object({
  id: Type.Number(),
  at: Type.String({ format: 'date-time' }),
  method: Type.String(),
  url: Type.String(),
  resourceType: Type.Optional(Type.String()),
  session: Type.Optional(Type.String()),
  action: ActionSchema,
  rule: Type.Optional(
    Type.Object(
      { id: Type.String(), kind: oneOf(['block', 'passthrough'], 'The list that it is in') },
      { description: 'The rule that decided' },
    ),
  ),
  ...LIST_MATCH_FIELDS,
  start: Type.Optional(StartReasonSchema),
  visit: Type.Optional(Type.String({ description: "The site of the request's visit" })),
  whyPaid: Type.Optional(WhyPaidSchema),
  servedBy: Type.Optional(oneOf(['cache', 'tape'], 'Set if the body did not come from upstream')),
  status: Type.Number(),
  error: Type.Optional(Type.String({ description: 'Why the proxy answered itself' })),
  ms: Type.Number({ description: 'Until the response head' }),
  waitedMs: Type.Optional(
    Type.Number({ description: 'The part of `ms` for which throttle rules held it back' }),
  ),
  attempts: Type.Array(AttemptSchema),
});

export const TrafficSchema = Type.Object({
  requests: Type.Array(TrafficEntrySchema, { description: 'Newest first' }),
});

export type Attempt = Static<typeof AttemptSchema>;
export type TrafficEntry = Static<typeof TrafficEntrySchema>;
export type Traffic = Static<typeof TrafficSchema>;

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
  bytes: Type.Optional(Type.Number({ description: 'On the wire, once the request has ended' })),
  cost: Type.Optional(Type.Number({ description: "Those bytes at the hop's costPerGb" })),
});

/** What an entry gains once its request has ended. */
const EndSchema = Type.Object({
  bytes: Type.Number({ description: 'On the wire, in all attempts, once the request has ended' }),
  paidBytes: Type.Number({ description: 'Those that went through an end proxy' }),
  cost: Type.Number(),
});

const TrafficEntrySchema = Type.Object({
  id: Type.Number(),
  at: Type.String({ format: 'date-time' }),
  method: Type.String(),
  url: Type.String(),
  resourceType: Type.Optional(Type.String()),
  session: Type.Optional(Type.String()),
  label: Type.Optional(Type.String({ description: "The session's label" })),
  client: Type.Optional(Type.String({ description: "The client's address" })),
  asset: Type.Optional(Type.Boolean({ description: 'The chain counts it as an asset' })),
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
  refused: Type.Optional(Type.Boolean({ description: "The client got a site's block" })),
  error: Type.Optional(
    Type.String({ description: 'Why the proxy answered itself, or why the body broke off' }),
  ),
  ms: Type.Number({ description: 'Until the response head' }),
  waitedMs: Type.Optional(
    Type.Number({ description: 'The part of `ms` for which throttle rules held it back' }),
  ),
  attempts: Type.Array(AttemptSchema),
  ...Type.Partial(EndSchema).properties,
});

export const TrafficQuerySchema = Type.Object({
  limit: Type.Optional(Type.Integer({ minimum: 0 })),
  session: Type.Optional(Type.String({ description: "Only this session's requests" })),
  host: Type.Optional(Type.String({ description: 'Only requests to this host' })),
  status: Type.Optional(
    Type.Union([Type.Integer(), Type.String()], { description: 'A status, or a class: 4xx' }),
  ),
  refused: Type.Optional(Type.Boolean({ description: "Whether the client got a site's block" })),
  since: Type.Optional(Type.String({ description: 'An ISO 8601 time, or an age such as 15m' })),
});

export const EventsQuerySchema = Type.Object({
  ends: Type.Optional(
    Type.Boolean({ description: 'Send each entry again with its bytes, as an event named end' }),
  ),
});

export const ACCESS_LOG_VERSION = 1;

export const TrafficSchema = Type.Object({
  requests: Type.Array(TrafficEntrySchema, { description: 'Newest first' }),
  warnings: Type.Optional(Type.Array(Type.String(), { description: 'Of unknown parameters' })),
});

export type Attempt = Static<typeof AttemptSchema>;
export type TrafficEntry = Static<typeof TrafficEntrySchema>;
export type EndedEntry = TrafficEntry & Static<typeof EndSchema>;
export type AccessLogLine = EndedEntry & { version: typeof ACCESS_LOG_VERSION };
export type TrafficQuery = Static<typeof TrafficQuerySchema>;
export type Traffic = Static<typeof TrafficSchema>;

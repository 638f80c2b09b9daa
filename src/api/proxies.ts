import { Type, type Static } from '@sinclair/typebox';
import { closed, oneOf } from '../rules/schema.js';

/** The worst first. */
export const PROXY_STATES = ['unreachable', 'resting', 'refusing', 'healthy', 'untried'] as const;

const member = {
  hop: Type.String(),
  proxyUrl: Type.String({ description: 'With its password masked' }),
};

const ProxyHealthSchema = Type.Object({
  ...member,
  state: oneOf(
    PROXY_STATES,
    'refusing: it turned its last request down; unreachable: it will get the next that picks it; untried: it has yet to answer or fail',
  ),
  attempts: Type.Number(),
  failures: Type.Number(),
  latencyMs: Type.Optional(Type.Number({ description: 'To the response head, smoothed' })),
  lastError: Type.Optional(Type.String()),
  restingUntil: Type.Optional(Type.String({ format: 'date-time' })),
});

const LearnedSchema = Type.Object({
  host: Type.String(),
  hop: Type.String(),
  proxyUrl: Type.Optional(Type.String({ description: 'Set if one pool member alone is skipped' })),
  traffic: oneOf(['pages', 'assets'], 'Which requests skip it; pages are all that are not assets'),
  refusals: Type.Number(),
  nextProbe: Type.String({ format: 'date-time' }),
});

export const RelayedHostSchema = Type.Object({
  host: Type.String(),
  session: Type.Optional(Type.String()),
  client: Type.String({ description: 'The kind of client that is relayed' }),
  route: Type.String({ description: 'The hop that the relay leaves by' }),
  exit: Type.Optional(Type.String()),
  sign: Type.String({ description: 'The refusal that began it' }),
  since: Type.String({ format: 'date-time' }),
  until: Type.String({ format: 'date-time', description: 'Unless it is used again' }),
});

export const ProxiesSchema = Type.Object({
  proxies: Type.Array(ProxyHealthSchema),
  learned: Type.Array(LearnedSchema),
  relayed: Type.Optional(
    Type.Array(RelayedHostSchema, {
      description: 'With tunnelFallback: the hosts that are relayed unread',
    }),
  ),
  matching: Type.Optional(
    Type.Number({ description: 'With a query: how many it selects on all pages' }),
  ),
  states: Type.Optional(
    Type.Record(Type.String(), Type.Number(), {
      description: 'With a query: how many of all end proxies are in each state',
    }),
  ),
});

export const ProxyPageSchema = Type.Object({
  offset: Type.Optional(Type.Integer({ minimum: 0, expected: 'a whole number' })),
  limit: Type.Optional(Type.Integer({ minimum: 0, expected: 'a whole number' })),
  search: Type.Optional(
    Type.String({ description: 'A part of the hop, the masked URL, the state or the last error' }),
  ),
  order: Type.Optional(oneOf(['chain', 'worst'], "The chain's order, or the worst state first")),
});

export const CheckRequestSchema = Type.Object(
  { url: Type.String({ expected: 'a URL such as https://example.com/' }) },
  closed,
);

const CheckResultSchema = Type.Object({
  ...member,
  ok: Type.Boolean({ description: 'It answered, and its head showed no sign of a block' }),
  status: Type.Optional(Type.Number()),
  error: Type.Optional(Type.String()),
  latencyMs: Type.Number(),
});

export const CheckReportSchema = Type.Object({ results: Type.Array(CheckResultSchema) });

export type ProxyHealth = Static<typeof ProxyHealthSchema>;
export type ProxyPage = Static<typeof ProxyPageSchema>;
export type Learned = Static<typeof LearnedSchema>;
export type RelayedHost = Static<typeof RelayedHostSchema>;
export type Proxies = Static<typeof ProxiesSchema>;
export type CheckResult = Static<typeof CheckResultSchema>;
export type CheckReport = Static<typeof CheckReportSchema>;

/** A line of the answer to a check that accepts application/x-ndjson. */
export interface CheckProgress {
  /** The end proxy's place in the chain. */
  index: number;
  done: number;
  total: number;
  result: CheckResult;
}

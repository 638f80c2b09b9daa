import { Type, type Static } from '@sinclair/typebox';
import { ThrottlesSchema } from './throttles.js';

const Count = (description: string): ReturnType<typeof Type.Number> => Type.Number({ description });

const RouteStatsSchema = Type.Object({
  attempts: Count('Attempts made on this route'),
  backoffs: Count('Attempts that were followed by another'),
  bytesSent: Count('On the wire, with CONNECT and TLS'),
  bytesReceived: Count('On the wire, with CONNECT and TLS'),
  cost: Count("Bytes at the hop's costPerGb"),
  budget: Type.Optional(
    Type.Object({
      gb: Type.Number(),
      per: Type.String(),
      usedBytes: Count('In the current day or month, UTC'),
      spent: Type.Boolean(),
    }),
  ),
});

const BreakdownSchema = Type.Object({
  requests: Type.Number(),
  bytes: Count('On the wire, on every route'),
  paidBytes: Count('Those that went through an end proxy'),
  cost: Type.Number(),
  savedBytes: Count('Those that went direct, and those that the cache supplied'),
});

export const StatsSchema = Type.Object({
  since: Type.String({ format: 'date-time' }),
  requests: Type.Number(),
  backoffs: Type.Number(),
  blocked: Count('Requests refused by a block rule'),
  failed: Count('Other requests that the proxy answered with an error'),
  saved: Type.Object({ bytes: Type.Number(), cost: Type.Number() }),
  spent: Type.Object({ bytes: Count('Through end proxies'), cost: Type.Number() }),
  cache: Type.Object({ hits: Type.Number(), bytes: Type.Number() }),
  routes: Type.Record(Type.String(), RouteStatsSchema),
  hosts: Type.Record(Type.String(), BreakdownSchema, {
    description: 'The costliest hosts; the rest are added up under "(other)"',
  }),
  resourceTypes: Type.Record(Type.String(), BreakdownSchema),
  throttles: Type.Optional(ThrottlesSchema),
  labels: Type.Optional(
    Type.Record(Type.String(), BreakdownSchema, {
      description: 'By the label of sessions, costliest first; the rest are under "(other)"',
    }),
  ),
});

const SiteHopSchema = Type.Object({
  name: Type.String({ description: 'A hop, passthrough or direct' }),
  attempts: Count('For requests that are no assets'),
  delivered: Count('Attempts whose answer went to the client, and was no block'),
  refused: Count('Attempts that the site answered with a block'),
  failed: Count('Attempts that got no answer'),
  cost: Count('Of all those attempts'),
});

export const SitesSchema = Type.Object({
  sites: Type.Array(Type.Object({ host: Type.String(), hops: Type.Array(SiteHopSchema) }), {
    description: 'The costliest first; the rest are added up under "(other)"',
  }),
});

export const TimelineSchema = Type.Object({
  stepSeconds: Type.Number(),
  points: Type.Array(
    Type.Object({
      at: Type.String({ format: 'date-time' }),
      bytes: Type.Record(Type.String(), Type.Number(), { description: 'By route' }),
    }),
    { description: "This daemon's last hour, oldest first. Steps with no traffic are left out" },
  ),
});

export type RouteStats = Static<typeof RouteStatsSchema>;
export type Breakdown = Static<typeof BreakdownSchema>;
export type Stats = Static<typeof StatsSchema>;
export type SiteHop = Static<typeof SiteHopSchema>;
export type Sites = Static<typeof SitesSchema>;
export type Timeline = Static<typeof TimelineSchema>;

import { Type, type Static } from '@sinclair/typebox';

const QueueSchema = Type.Object({
  rule: Type.String({ description: "The throttle rule's id" }),
  key: Type.String({ description: 'The host, the site, or the host and its exit' }),
  waiting: Type.Number(),
  inFlight: Type.Number(),
  pausedUntil: Type.Optional(
    Type.String({ format: 'date-time', description: "Set while a site's Retry-After holds" }),
  ),
});

export const ThrottlesSchema = Type.Object(
  {
    waiting: Type.Number({ description: 'Requests that throttle rules now hold back' }),
    queues: Type.Array(QueueSchema, { description: 'The 100 longest, longest first' }),
  },
  { description: "This daemon's, at present" },
);

export type ThrottleQueue = Static<typeof QueueSchema>;
export type ThrottleStats = Static<typeof ThrottlesSchema>;

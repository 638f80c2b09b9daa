import { Type, type Static } from '@sinclair/typebox';
import { LIMITS } from '../common/limits.js';
import { closed, VarsSchema } from '../rules/schema.js';

export const SessionOptionsSchema = Type.Object(
  {
    name: Type.Optional(
      Type.String({
        minLength: 1,
        maxLength: LIMITS.sessionNameLength,
        description: 'A random one by default',
        expected: `a string of 1 to ${LIMITS.sessionNameLength} characters`,
      }),
    ),
    vars: Type.Optional(VarsSchema('Values for the vars that hops declare')),
    pinned: Type.Optional(
      Type.Boolean({ description: 'Never leave the exit that served the first page' }),
    ),
    staticDirect: Type.Optional(
      Type.Boolean({ description: 'false skips every anonymous hop; true by default' }),
    ),
    label: Type.Optional(
      Type.Union([Type.String({ minLength: 1, maxLength: LIMITS.labelLength }), Type.Null()], {
        description: "A job's name, under which /api/stats adds up its cost; null for none",
        expected: `a string of 1 to ${LIMITS.labelLength} characters, or null`,
      }),
    ),
  },
  closed,
);

export const SessionSchema = Type.Object({
  name: Type.String(),
  proxyUrl: Type.Optional(Type.String({ description: 'Its own port, if it has one here' })),
  vars: Type.Record(Type.String(), Type.String()),
  pinned: Type.Boolean(),
  staticDirect: Type.Boolean(),
  label: Type.Optional(Type.Union([Type.String(), Type.Null()])),
  hop: Type.Union([Type.String(), Type.Null()], {
    description: 'The hop that it is on; null before its first request, and after a rotation',
  }),
  proxy: Type.Union([Type.String(), Type.Null()], {
    description: 'The end proxy on that hop, without credentials',
  }),
  exit: Type.Union([Type.String(), Type.Null()], {
    description: 'A label that differs whenever its exit does, such as the digits of {session}',
  }),
  requests: Type.Number(),
  paidBytes: Type.Number(),
  cost: Type.Number(),
});

export const SessionListSchema = Type.Object({ sessions: Type.Array(SessionSchema) });

export type SessionOptions = Static<typeof SessionOptionsSchema>;
export type SessionInfo = Static<typeof SessionSchema>;
export type SessionList = Static<typeof SessionListSchema>;

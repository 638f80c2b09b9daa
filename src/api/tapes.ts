import { Type, type Static } from '@sinclair/typebox';
import { LIMITS } from '../common/limits.js';
import { closed, oneOf } from '../rules/schema.js';

export const TapeScopeSchema = Type.Object(
  {
    session: Type.Optional(
      Type.String({
        minLength: 1,
        maxLength: LIMITS.sessionNameLength,
        description: "Only this session's traffic; without it, all traffic",
      }),
    ),
  },
  closed,
);

export const TapeSchema = Type.Object({
  name: Type.String(),
  state: oneOf(['idle', 'recording', 'replaying'], 'What it is being used for'),
  sessions: Type.Array(Type.Union([Type.String(), Type.Null()]), {
    description: 'Whose traffic it is being used for; null is all traffic',
  }),
  bytes: Type.Number(),
  modified: Type.String({ format: 'date-time' }),
  entries: Type.Optional(Type.Number({ description: 'After an upload: its HTTP entries' })),
  playable: Type.Optional(
    Type.Number({ description: 'After an upload: those of them that have a whole response' }),
  ),
  skipped: Type.Optional(
    Type.Number({ description: 'Responses that a recording could not take; given until it stops' }),
  ),
});

export const TapeListSchema = Type.Object({ tapes: Type.Array(TapeSchema) });

export type TapeScope = Static<typeof TapeScopeSchema>;
export type Tape = Static<typeof TapeSchema>;
export type TapeList = Static<typeof TapeListSchema>;

import { Type, type Static } from '@sinclair/typebox';
import { oneOf } from '../rules/schema.js';

export const HealthSchema = Type.Object({
  status: oneOf(
    ['ok', 'degraded', 'waiting'],
    'degraded: routing on the last rules while Redis is away or takes no writes, usage cannot be saved, or the access log is stuck; waiting: no rules yet, with status 503',
  ),
  problem: Type.Optional(
    Type.String({ description: 'What is wrong with Redis, the disk or the access log' }),
  ),
  droppedLogLines: Type.Optional(
    Type.Number({ description: 'By the access log, since the start' }),
  ),
  version: Type.String(),
  proxyUrl: Type.String(),
});

export const ProblemSchema = Type.Object(
  { type: Type.String(), title: Type.String(), status: Type.Number(), detail: Type.String() },
  { description: 'An RFC 9457 problem document' },
);

export type Health = Static<typeof HealthSchema>;
export type Problem = Static<typeof ProblemSchema>;

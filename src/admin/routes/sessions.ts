import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { SessionListSchema, SessionOptionsSchema, SessionSchema } from '../../api/sessions.js';
import { validate } from '../../rules/validate.js';
import { sendJsonList } from '../json-list.js';
import { described, NO_CONTENT_SCHEMA } from '../openapi.js';
import type { Services } from '../services.js';

type Named = { Params: { name: string } };

const params = Type.Object({ name: Type.String() });

export function sessionRoutes(app: FastifyInstance, { sessions, usage }: Services): void {
  app.post(
    '/api/sessions',
    described(
      'openSession',
      'Open a proxy port for a session; 200 if it has one already',
      { 200: SessionSchema, 201: SessionSchema },
      { body: SessionOptionsSchema },
    ),
    async ({ body, hostname }, reply) => {
      const { name, isNew } = await sessions.open(validate(SessionOptionsSchema, body ?? {}));
      if (!isNew) usage.settle();
      return reply.code(isNew ? 201 : 200).send(sessions.describe(name, hostname));
    },
  );

  app.get(
    '/api/sessions',
    described('listSessions', 'List the sessions', { 200: SessionListSchema }),
    async ({ hostname }, reply) => {
      usage.settle();
      return sendJsonList(reply, 'sessions', await sessions.list(hostname));
    },
  );

  app.get<Named>(
    '/api/sessions/:name',
    described('getSession', "A session's exit and cost", { 200: SessionSchema }, { params }),
    ({ params: { name }, hostname }) => {
      usage.settle();
      return sessions.describe(name, hostname);
    },
  );

  app.post<Named>(
    '/api/sessions/:name/rotate',
    described(
      'rotateSession',
      'Give a session a new exit, and start its visits again',
      { 200: SessionSchema },
      { params },
    ),
    ({ params: { name }, hostname }) => {
      sessions.rotate(name);
      usage.settle();
      return sessions.describe(name, hostname);
    },
  );

  app.delete<Named>(
    '/api/sessions/:name',
    described(
      'closeSession',
      "Close a session's port and connections, and forget it",
      NO_CONTENT_SCHEMA,
      { params },
    ),
    ({ params: { name } }, reply) => {
      sessions.close(name);
      return reply.code(204).send();
    },
  );
}

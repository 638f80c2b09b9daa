import swagger from '@fastify/swagger';
import { Type, type TSchema } from '@sinclair/typebox';
import type { FastifyInstance, FastifySchema } from 'fastify';
import { ProblemSchema } from '../api/health.js';
import { VERSION } from '../common/version.js';
import { MatcherSchema } from '../rules/schema.js';

export const NO_CONTENT_SCHEMA = { 204: Type.Null({ description: 'Done' }) };

/** A route's description. Its handler checks the body against the same schema. */
export function described(
  operationId: string,
  summary: string,
  response: Record<number, TSchema | object>,
  request: Pick<FastifySchema, 'body' | 'params' | 'querystring'> = {},
): { schema: FastifySchema } {
  const problem = {
    description: 'An error',
    content: { 'application/problem+json': { schema: ProblemSchema } },
  };
  return {
    schema: { operationId, summary, ...request, response: { ...response, default: problem } },
  };
}

/** For a response that is not JSON. */
export function textOf(mediaType: string, description: string): object {
  return { description, content: { [mediaType]: { schema: Type.String() } } };
}

/** Must come before the routes that it is to describe. */
export async function describeApi(app: FastifyInstance): Promise<void> {
  app.addSchema(MatcherSchema);
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'Shunpike admin API', version: VERSION },
      components: { securitySchemes: { adminToken: { type: 'http', scheme: 'bearer' } } },
      security: [{}, { adminToken: [] }],
    },
    refResolver: { buildLocalReference: (schema) => schema.$id as string },
  });
  const document = Type.Object({}, { additionalProperties: true });
  app.get(
    '/api/openapi.json',
    described('getOpenApi', 'This description', { 200: document }),
    (_, reply) =>
      // `expected` is our own keyword, for error messages.
      reply
        .type('application/json')
        .send(
          JSON.stringify(app.swagger(), (key, value: unknown) =>
            key === 'expected' ? undefined : value,
          ),
        ),
  );
}

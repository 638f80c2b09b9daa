import type { FastifyInstance } from 'fastify';
import { CacheSettingsSchema } from '../../rules/schema.js';
import { validate } from '../../rules/validate.js';
import { described, NO_CONTENT_SCHEMA } from '../openapi.js';
import type { Services } from '../services.js';

export function cacheRoutes(app: FastifyInstance, { liveRules, cache }: Services): void {
  const settings = { 200: CacheSettingsSchema };
  app.get(
    '/api/cache',
    described('getCache', "The cache's mode", settings),
    () => liveRules.document.cache,
  );

  app.put(
    '/api/cache',
    described('setCache', "Set the cache's mode", settings, { body: CacheSettingsSchema }),
    async ({ body }) => {
      const wanted = validate(CacheSettingsSchema, body);
      await liveRules.edit({
        touches: 'cache',
        apply: (document) => ({ ...document, cache: wanted }),
      });
      return wanted;
    },
  );

  app.delete(
    '/api/cache',
    described('clearCache', "Empty this daemon's cache", NO_CONTENT_SCHEMA),
    async (_, reply) => {
      await cache.clear();
      return reply.code(204).send();
    },
  );
}

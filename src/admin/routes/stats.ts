import type { FastifyInstance } from 'fastify';
import { SitesSchema, StatsSchema, TimelineSchema } from '../../api/stats.js';
import { described, NO_CONTENT_SCHEMA } from '../openapi.js';
import type { Services } from '../services.js';

export function statsRoutes(app: FastifyInstance, { usage, throttles }: Services): void {
  app.get(
    '/api/stats',
    described('getStats', 'Requests, bytes and money', { 200: StatsSchema }),
    () => ({ ...usage.stats(), throttles: throttles.stats() }),
  );

  app.delete(
    '/api/stats',
    described(
      'resetStats',
      'Start counting afresh; budgets keep what they have used',
      NO_CONTENT_SCHEMA,
    ),
    async (_, reply) => {
      await usage.reset();
      return reply.code(204).send();
    },
  );

  app.get(
    '/api/stats/sites',
    described('getSites', 'How each hop does on each host', { 200: SitesSchema }),
    () => usage.sites(),
  );

  app.get(
    '/api/stats/timeline',
    described('getTimeline', 'Bytes by route over time', { 200: TimelineSchema }),
    () => usage.timeline.report(),
  );
}

import { PassThrough } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import {
  EventsQuerySchema,
  TrafficQuerySchema,
  TrafficSchema,
  type Traffic,
} from '../../api/traffic.js';
import { InputError, locate } from '../../common/errors.js';
import { MiB } from '../../common/limits.js';
import { parseBoolean, trafficFilter } from '../../usage/traffic-filter.js';
import { MAX_TRAFFIC_RECORDS } from '../../usage/traffic-log.js';
import { described, textOf } from '../openapi.js';
import { queryWarnings } from '../query.js';
import type { Services } from '../services.js';

const MAX_LISTENERS = 64;
const MAX_UNREAD_BYTES = MiB;
const HEARTBEAT_MS = 15_000;

type Queried = { Querystring: Partial<Record<string, string>> };

export function trafficRoutes(app: FastifyInstance, { traffic }: Services): void {
  app.get<Queried>(
    '/api/traffic',
    described(
      'getTraffic',
      `Up to ${MAX_TRAFFIC_RECORDS} recent requests`,
      { 200: TrafficSchema },
      { querystring: TrafficQuerySchema },
    ),
    (request): Traffic => {
      const { limit = String(MAX_TRAFFIC_RECORDS), ...filters } = request.query;
      if (!/^\d+$/.test(limit)) throw new InputError('limit: must be a whole number');
      const requests = traffic.recent(Number(limit), trafficFilter(filters));
      const warnings = queryWarnings(request);
      return warnings.length > 0 ? { requests, warnings } : { requests };
    },
  );

  const streams = new Set<PassThrough>();
  const events = textOf('text/event-stream', 'An event for each request, as in /api/traffic');
  app.get<Queried>(
    '/api/events',
    described(
      'streamEvents',
      'Requests as they happen',
      { 200: events },
      { querystring: EventsQuerySchema },
    ),
    ({ query: { ends = 'false' } }, reply) => {
      const wantsEnds = locate('ends', () => parseBoolean(ends));
      if (streams.size >= MAX_LISTENERS) {
        throw new InputError(`${MAX_LISTENERS} event streams are open; close one`, 429);
      }
      const stream = new PassThrough();
      const send = (text: string): void => {
        // A reader that falls behind misses events, which it can tell from their ids.
        if (stream.writable && stream.writableLength < MAX_UNREAD_BYTES) stream.write(text);
      };
      const unsubscribe = traffic.subscribe((entry) => {
        send(`id: ${entry.id}\ndata: ${JSON.stringify(entry)}\n\n`);
      });
      // Only on request: a reader that does not look at an event's name would count it twice.
      const unsubscribeFromEnds = wantsEnds
        ? traffic.subscribeToEnds((entry) => send(`event: end\ndata: ${JSON.stringify(entry)}\n\n`))
        : undefined;
      const heartbeat = setInterval(() => send(':\n\n'), HEARTBEAT_MS);
      streams.add(stream);
      reply.raw.once('close', () => {
        streams.delete(stream);
        clearInterval(heartbeat);
        unsubscribe();
        unsubscribeFromEnds?.();
      });
      send(':\n\n');
      return reply.type('text/event-stream').send(stream);
    },
  );

  app.addHook('preClose', (done) => {
    for (const stream of streams) stream.end();
    done();
  });
}

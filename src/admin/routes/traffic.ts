import { PassThrough } from 'node:stream';
import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { TrafficSchema } from '../../api/traffic.js';
import { InputError } from '../../common/errors.js';
import { MiB } from '../../common/limits.js';
import { MAX_TRAFFIC_RECORDS } from '../../usage/traffic-log.js';
import { described, textOf } from '../openapi.js';
import type { Services } from '../services.js';

const MAX_LISTENERS = 64;
const MAX_UNREAD_BYTES = MiB;
const HEARTBEAT_MS = 15_000;

export function trafficRoutes(app: FastifyInstance, { traffic }: Services): void {
  const querystring = Type.Object({
    limit: Type.Optional(Type.Integer({ minimum: 0 })),
    session: Type.Optional(Type.String({ description: "Only this session's requests" })),
  });
  app.get<{ Querystring: { limit?: string; session?: string } }>(
    '/api/traffic',
    described(
      'getTraffic',
      `Up to ${MAX_TRAFFIC_RECORDS} recent requests`,
      { 200: TrafficSchema },
      { querystring },
    ),
    ({ query: { limit = String(MAX_TRAFFIC_RECORDS), session } }) => {
      if (!/^\d+$/.test(limit)) throw new InputError('limit: must be a whole number');
      return { requests: traffic.recent(Number(limit), session) };
    },
  );

  const streams = new Set<PassThrough>();
  const events = textOf('text/event-stream', 'An event for each request, as in /api/traffic');
  app.get(
    '/api/events',
    described('streamEvents', 'Requests as they happen', { 200: events }),
    (_, reply) => {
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
      const heartbeat = setInterval(() => send(':\n\n'), HEARTBEAT_MS);
      streams.add(stream);
      reply.raw.once('close', () => {
        streams.delete(stream);
        clearInterval(heartbeat);
        unsubscribe();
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

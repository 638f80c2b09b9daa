import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { TapeListSchema, TapeSchema, TapeScopeSchema } from '../../api/tapes.js';
import { validate } from '../../rules/validate.js';
import { checkTapeSize } from '../../tape/limits.js';
import { described, NO_CONTENT_SCHEMA } from '../openapi.js';
import type { Services } from '../services.js';

type Named = { Params: { name: string } };

const params = Type.Object({ name: Type.String() });
const HarSchema = Type.Object({ log: Type.Object({}) }, { description: 'HAR 1.2' });

const CONTROLS = {
  record: 'Start recording, in place of any tape of this name',
  replay: 'Answer from this tape, and never from the network',
  stop: 'Stop recording or replaying; with no session, for everyone',
} as const;

export function tapeRoutes(app: FastifyInstance, { tapes }: Services): void {
  app.get(
    '/api/tapes',
    described('listTapes', 'List the tapes', { 200: TapeListSchema }),
    async () => ({
      tapes: await tapes.list(),
    }),
  );

  for (const control of ['record', 'replay', 'stop'] as const) {
    app.post<Named>(
      `/api/tapes/:name/${control}`,
      described(
        `${control}Tape`,
        CONTROLS[control],
        { 200: TapeSchema },
        { params, body: TapeScopeSchema },
      ),
      ({ params: { name }, body }) =>
        tapes[control](name, validate(TapeScopeSchema, body ?? {}).session),
    );
  }

  app.get<Named>(
    '/api/tapes/:name',
    described('downloadTape', 'Download a tape', { 200: HarSchema }, { params }),
    async ({ params: { name } }, reply) =>
      reply.type('application/json').send(await tapes.read(name)),
  );

  app.delete<Named>(
    '/api/tapes/:name',
    described('deleteTape', 'Delete a tape', NO_CONTENT_SCHEMA, { params }),
    async ({ params: { name } }, reply) => {
      await tapes.remove(name);
      return reply.code(204).send();
    },
  );

  // A tape is too large to hold in memory, so this route alone gets its body as a stream.
  void app.register((uploads, _, done) => {
    uploads.removeAllContentTypeParsers();
    uploads.addContentTypeParser('*', (_request, _payload, parsed) => parsed(null));
    uploads.put<Named>(
      '/api/tapes/:name',
      described('uploadTape', 'Upload a tape', { 200: TapeSchema }, { params, body: HarSchema }),
      ({ params: { name }, headers, raw }) => {
        checkTapeSize(Number(headers['content-length']));
        return tapes.write(name, raw);
      },
    );
    done();
  });
}

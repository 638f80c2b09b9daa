import { PassThrough } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import {
  CheckReportSchema,
  CheckRequestSchema,
  ProxiesSchema,
  type CheckProgress,
} from '../../api/proxies.js';
import { readUrl } from '../../chain/question.js';
import { Cancellation } from '../../common/cancellation.js';
import { validate } from '../../rules/validate.js';
import { described } from '../openapi.js';
import { rulesInForce, type Services } from '../services.js';

const JSON_LINES = 'application/x-ndjson';

export function proxyRoutes(app: FastifyInstance, services: Services): void {
  const { endProxies } = services;

  app.get(
    '/api/proxies',
    described('getProxies', "Each end proxy's health, and what was learned", {
      200: ProxiesSchema,
    }),
    () => endProxies.report(rulesInForce(services).chain),
  );

  app.post(
    '/api/proxies/check',
    described(
      'checkProxies',
      `Try each end proxy against a URL. With Accept: ${JSON_LINES}, a line for each as it ends`,
      { 200: CheckReportSchema },
      { body: CheckRequestSchema },
    ),
    async ({ body, headers }, reply) => {
      const { url } = validate(CheckRequestSchema, body);
      const check = { ...readUrl(url), cancellation: new Cancellation() };
      const { chain } = rulesInForce(services);
      reply.raw.once('close', () => check.cancellation.cancel());
      if (!headers.accept?.includes(JSON_LINES)) {
        return { results: await endProxies.check(chain, check) };
      }

      // It holds no more than the report would.
      const lines = new PassThrough();
      const onProgress = (progress: CheckProgress): void => {
        lines.write(`${JSON.stringify(progress)}\n`);
      };
      endProxies.check(chain, { ...check, onProgress }).then(
        () => lines.end(),
        (error: Error) => lines.destroy(error),
      );
      return reply.type(JSON_LINES).send(lines);
    },
  );
}

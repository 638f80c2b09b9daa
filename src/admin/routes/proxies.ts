import { PassThrough } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import {
  CheckReportSchema,
  CheckRequestSchema,
  ProxiesSchema,
  ProxyPageSchema,
  type CheckProgress,
  type ProxyPage,
} from '../../api/proxies.js';
import { reportProxies } from '../../chain/pool/report.js';
import { readUrl } from '../../chain/explain/question.js';
import { Cancellation } from '../../common/cancellation.js';
import { validate } from '../../rules/validate.js';
import { sendJsonList } from '../json-list.js';
import { described } from '../openapi.js';
import { rulesInForce, type Services } from '../services.js';

const JSON_LINES = 'application/x-ndjson';

function pageIn(query: unknown): ProxyPage | undefined {
  const given = Object.entries(query as object).filter(
    ([key]) => key in ProxyPageSchema.properties,
  );
  if (given.length === 0) return undefined;
  const typed = given.map(([key, text]: [string, unknown]) => [
    key,
    key !== 'search' && /^\d+$/.test(String(text)) ? Number(text) : text,
  ]);
  return validate(ProxyPageSchema, Object.fromEntries(typed));
}

export function proxyRoutes(app: FastifyInstance, services: Services): void {
  const { proxyChecker } = services;

  app.get(
    '/api/proxies',
    described(
      'getProxies',
      "Each end proxy's health, and what was learned",
      {
        200: ProxiesSchema,
      },
      { querystring: ProxyPageSchema },
    ),
    async ({ query }, reply) => {
      const { chain } = rulesInForce(services);
      const { proxies, ...rest } = await reportProxies(chain, services.chainState, pageIn(query));
      return sendJsonList(reply, 'proxies', proxies, rest);
    },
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
        return sendJsonList(reply, 'results', await proxyChecker.check(chain, check));
      }

      // It holds no more than the report would.
      const lines = new PassThrough();
      const onProgress = (progress: CheckProgress): void => {
        lines.write(`${JSON.stringify(progress)}\n`);
      };
      proxyChecker.check(chain, { ...check, onProgress }).then(
        () => lines.end(),
        (error: Error) => lines.destroy(error),
      );
      return reply.type(JSON_LINES).send(lines);
    },
  );
}

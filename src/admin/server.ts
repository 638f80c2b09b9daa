import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify';
import { InputError, locate } from '../common/errors.js';
import { parseBoundedJson } from '../common/json.js';
import { LIMITS } from '../common/limits.js';
import { decodeText } from '../common/text.js';
import { checkAccess } from './access.js';
import { describeApi } from './openapi.js';
import { sendProblem } from './problems.js';
import { logUnknownParameters } from './query.js';
import { cacheRoutes } from './routes/cache.js';
import { chainRoutes } from './routes/chain.js';
import { configRoutes } from './routes/config.js';
import { daemonRoutes } from './routes/daemon.js';
import { dashboardRoutes } from './routes/dashboard.js';
import { metricsRoutes } from './routes/metrics.js';
import { proxyRoutes } from './routes/proxies.js';
import { ruleRoutes } from './routes/rules.js';
import { sessionRoutes } from './routes/sessions.js';
import { statsRoutes } from './routes/stats.js';
import { tapeRoutes } from './routes/tapes.js';
import { trafficRoutes } from './routes/traffic.js';
import type { Services } from './services.js';

const RESOURCES = [
  ruleRoutes,
  chainRoutes,
  configRoutes,
  proxyRoutes,
  sessionRoutes,
  statsRoutes,
  trafficRoutes,
  metricsRoutes,
  cacheRoutes,
  tapeRoutes,
  daemonRoutes,
  dashboardRoutes,
];

const SAFETY_HEADERS = {
  'Cache-Control': 'no-store',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
};

type Compilers = Required<
  NonNullable<NonNullable<FastifyServerOptions['schemaController']>['compilersFactory']>
>;

// Given these at the start, Fastify does not load its own, which take megabytes.
const acceptAll = (() => () => () => true) as unknown as Compilers['buildValidator'];
const plainJson: Compilers['buildSerializer'] = () => () => (data: unknown) => JSON.stringify(data);

const MAX_CONNECTIONS = 1_000;
const REQUEST_TIMEOUT_MS = 600_000;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route needs no admin token. */
    isPublic?: boolean;
  }
}

export async function createAdminServer(
  services: Services,
  token: string | undefined,
): Promise<FastifyInstance> {
  const app = Fastify({
    bodyLimit: LIMITS.documentBytes,
    requestTimeout: REQUEST_TIMEOUT_MS,
    routerOptions: { maxParamLength: 1_000, ignoreTrailingSlash: true },
    // Fastify's validator would coerce values and drop unknown keys; ours names the field and the fix.
    schemaController: {
      compilersFactory: { buildValidator: acceptAll, buildSerializer: plainJson },
    },
    frameworkErrors: (error, _, reply) => void sendProblem(reply, error, services.log),
  });
  app.server.maxConnections = MAX_CONNECTIONS;
  guard(app, token);
  logUnknownParameters(app, services.log);
  readBodiesAsJson(app);
  app.setErrorHandler((error, _, reply) => sendProblem(reply, error, services.log));
  app.setNotFoundHandler(({ method }) => {
    throw new InputError(`no ${method} route has this path; /api/openapi.json lists them`, 404);
  });

  await describeApi(app);
  for (const routes of RESOURCES) {
    await app.register((scope, _, done) => {
      routes(scope, services);
      done();
    });
  }
  await app.ready();
  return app;
}

function guard(app: FastifyInstance, token: string | undefined): void {
  app.addHook('onRequest', ({ headers, method, routeOptions }, reply, done) => {
    reply.headers(SAFETY_HEADERS);
    const isFrontPage = method === 'GET' && routeOptions.url === '/';
    checkAccess({ headers, isFrontPage, needsToken: !routeOptions.config.isPublic }, token);
    done();
  });
}

/** Whatever Content-Type says, so that a plain `curl -d` works. */
function readBodiesAsJson(app: FastifyInstance): void {
  app.addHook('onRequest', (request, _, done) => {
    request.raw.headers['content-type'] = 'application/json';
    done();
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_, bytes: Buffer, done) => {
    try {
      done(
        null,
        bytes.length > 0
          ? locate('the body', () => parseBoundedJson(decodeText(bytes)))
          : undefined,
      );
    } catch (error) {
      done(error as Error);
    }
  });
}

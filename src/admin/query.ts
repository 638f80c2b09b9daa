import type { TObject } from '@sinclair/typebox';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Logger } from 'pino';
import { Cooldown } from '../common/cooldown.js';
import { MINUTE_MS } from '../common/time.js';

const MAX_NAMES = 8;
const MAX_NAME_LENGTH = 40;

/** Names the query parameters that the request's route does not take. It never quotes a value. */
export function queryWarnings({ query, routeOptions }: FastifyRequest): string[] {
  const schema = routeOptions.schema?.querystring as TObject | undefined;
  const known = Object.keys(schema?.properties ?? {});
  const advice = known.length > 0 ? `use ${known.join(', ')}` : 'this route takes none';
  return Object.keys(query as object)
    .filter((name) => !known.includes(name))
    .slice(0, MAX_NAMES)
    .map((name) => JSON.stringify(name.slice(0, MAX_NAME_LENGTH)))
    .map((name) => `the unknown parameter ${name} was ignored; ${advice}`);
}

/** Each is logged once a minute at most, as a script may poll. */
export function logUnknownParameters(app: FastifyInstance, log: Logger): void {
  const cooldown = new Cooldown(MINUTE_MS);
  app.addHook('onRequest', (request, _, done) => {
    const { url: route, config } = request.routeOptions;
    // Anyone can ask a public route, so its names do not get a line each.
    for (const warning of route === undefined ? [] : queryWarnings(request)) {
      if (cooldown.admits(`${route} ${config.isPublic ? '' : warning}`))
        log.warn({ route }, warning);
    }
    done();
  });
}

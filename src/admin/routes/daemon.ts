import type { FastifyInstance } from 'fastify';
import { HealthSchema } from '../../api/health.js';
import { described, textOf } from '../openapi.js';
import type { Services } from '../services.js';

const PEM = 'application/x-pem-file';

export function daemonRoutes(app: FastifyInstance, services: Services): void {
  const { health, caPem, caPath, caBundlePem, caBundlePath } = services;
  const responses = { 200: HealthSchema, 503: HealthSchema };
  app.get(
    '/api/health',
    {
      ...described('getHealth', 'Whether the daemon serves; needs no token', responses),
      config: { isPublic: true },
    },
    (_, reply) => {
      const report = health();
      return reply.code(report.status === 'waiting' ? 503 : 200).send(report);
    },
  );

  app.get(
    '/api/ca.pem',
    described('getCaPem', 'The CA certificate', { 200: textOf(PEM, 'PEM') }),
    (_, reply) =>
      reply
        .type(PEM)
        .header('Shunpike-Ca-Path', encodeURI(caPath))
        .header('Shunpike-Ca-Bundle-Path', encodeURI(caBundlePath))
        .header('Content-Disposition', 'attachment; filename="shunpike-ca.pem"')
        .send(caPem),
  );

  app.get(
    '/api/ca-bundle.pem',
    described('getCaBundlePem', 'The CA, the public roots and any --upstream-ca', {
      200: textOf(PEM, 'PEM'),
    }),
    (_, reply) => reply.type(PEM).send(caBundlePem),
  );
}

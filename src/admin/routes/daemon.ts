import type { FastifyInstance } from 'fastify';
import { HealthSchema } from '../../api/health.js';
import { described, textOf } from '../openapi.js';
import type { Services } from '../services.js';

const PEM = 'application/x-pem-file';

export function daemonRoutes(app: FastifyInstance, { health, caPem, caPath }: Services): void {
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
        .header('Content-Disposition', 'attachment; filename="shunpike-ca.pem"')
        .send(caPem),
  );
}

import { createHmac } from 'node:crypto';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { ExplanationSchema, QuestionSchema } from '../../api/explain.js';
import { explain } from '../../chain/explanation.js';
import { InputError } from '../../common/errors.js';
import { parseDocument } from '../../rules/config/document.js';
import { maskPasswords, restorePasswords } from '../../rules/config/passwords.js';
import { DocumentSchema, type RulesDocument } from '../../rules/schema.js';
import { validate } from '../../rules/validate.js';
import { described } from '../openapi.js';
import { rulesInForce, type Services } from '../services.js';

export function configRoutes(app: FastifyInstance, services: Services): void {
  const { liveRules, etagKey } = services;
  const etagOf = (document: RulesDocument): string => {
    const digest = createHmac('sha256', etagKey).update(JSON.stringify(document)).digest('hex');
    return `"${digest.slice(0, 32)}"`;
  };
  const show = (reply: FastifyReply, document: RulesDocument): FastifyReply =>
    reply
      .header('ETag', etagOf(document))
      .send({ ...document, chain: maskPasswords(document.chain) });

  app.get(
    '/api/config',
    described('getConfig', 'The whole rules document, with an ETag', { 200: DocumentSchema }),
    (_, reply) => show(reply, liveRules.document),
  );

  app.put(
    '/api/config',
    described(
      'setConfig',
      'Replace the document; 412 if If-Match is stale',
      { 200: DocumentSchema },
      { body: DocumentSchema },
    ),
    async ({ body, headers }, reply) => {
      const wanted = parseDocument(body);
      const expected = headers['if-match']?.split(',').map((tag) => tag.trim()) ?? ['*'];
      const edited = await liveRules.edit({
        apply: (current) => {
          if (!expected.includes('*') && !expected.includes(etagOf(current))) {
            throw new InputError('If-Match: the rules have changed; GET them and edit those', 412);
          }
          return { ...wanted, chain: restorePasswords(wanted.chain, current.chain, 'chain') };
        },
      });
      return show(reply, edited);
    },
  );

  app.post(
    '/api/explain',
    described(
      'explain',
      'Say how a request would be routed',
      { 200: ExplanationSchema },
      { body: QuestionSchema },
    ),
    ({ body }) =>
      explain(rulesInForce(services), validate(QuestionSchema, body), services.upstreamState),
  );
}

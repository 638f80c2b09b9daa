import { createHmac } from 'node:crypto';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { ExplanationSchema, QuestionSchema } from '../../api/explain.js';
import { ReloadReportSchema } from '../../api/reload.js';
import { explain } from '../../chain/explain/explanation.js';
import { InputError } from '../../common/errors.js';
import { parseDocument } from '../../rules/config/document.js';
import { parseWithoutStalling } from '../../rules/config/large-input.js';
import { maskPasswords, restorePasswords } from '../../rules/config/passwords.js';
import { warningsAboutRules, withWarnings } from '../../rules/config/warnings.js';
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
  const show = async (reply: FastifyReply, document: RulesDocument): Promise<RulesDocument> => {
    reply.header('ETag', etagOf(document));
    return { ...document, chain: await maskPasswords(document.chain) };
  };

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
      const wanted = await parseWithoutStalling(parseDocument, body);
      const expected = headers['if-match']?.split(',').map((tag) => tag.trim()) ?? ['*'];
      const edited = await liveRules.edit({
        apply: (current) => {
          if (!expected.includes('*') && !expected.includes(etagOf(current))) {
            throw new InputError('If-Match: the rules have changed; GET them and edit those', 412);
          }
          return { ...wanted, chain: restorePasswords(wanted.chain, current.chain, 'chain') };
        },
      });
      return withWarnings(await show(reply, edited), warningsAboutRules(edited));
    },
  );

  app.post(
    '/api/reload',
    described('reload', 'Read --config and every list again; a bad file changes nothing', {
      200: ReloadReportSchema,
    }),
    () => services.reload(),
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
      explain(
        rulesInForce(services),
        validate(QuestionSchema, body),
        services.chainState,
        services,
      ),
  );
}

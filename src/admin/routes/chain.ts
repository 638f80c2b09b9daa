import type { FastifyInstance } from 'fastify';
import { EMPTY_DOCUMENT, parseChain } from '../../rules/config/document.js';
import { parseWithoutStalling } from '../../rules/config/large-input.js';
import { maskPasswords, restorePasswords } from '../../rules/config/passwords.js';
import { warningsAboutChain, withWarnings } from '../../rules/config/warnings.js';
import { ChainSchema, type ChainConfig } from '../../rules/schema.js';
import { described, NO_CONTENT_SCHEMA } from '../openapi.js';
import type { Services } from '../services.js';

export function chainRoutes(app: FastifyInstance, { liveRules }: Services): void {
  const replace = async (chain: ChainConfig): Promise<ChainConfig> => {
    const edited = await liveRules.edit({
      touches: 'chain',
      apply: (document) => ({ ...document, chain: restorePasswords(chain, document.chain) }),
    });
    return edited.chain;
  };

  app.get(
    '/api/chain',
    described('getChain', 'The chain, with passwords masked', { 200: ChainSchema }),
    () => maskPasswords(liveRules.document.chain),
  );

  app.put(
    '/api/chain',
    described('setChain', 'Replace the chain', { 200: ChainSchema }, { body: ChainSchema }),
    async ({ body }) => {
      const chain = await replace(await parseWithoutStalling(parseChain, body));
      return withWarnings(await maskPasswords(chain), warningsAboutChain(chain));
    },
  );

  app.delete(
    '/api/chain',
    described('clearChain', 'Remove the chain, so that all traffic goes direct', NO_CONTENT_SCHEMA),
    async (_, reply) => {
      await replace(EMPTY_DOCUMENT.chain);
      return reply.code(204).send();
    },
  );
}

import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { InputError } from '../../common/errors.js';
import { parseRule, rulesIn } from '../../rules/config/document.js';
import { parseWithoutStalling } from '../../rules/config/large-input.js';
import { warningsAboutMatcher, withWarnings } from '../../rules/config/warnings.js';
import {
  GivenRulesSchema,
  RULE_LISTS,
  RULE_SCHEMAS,
  type Rule,
  type RuleListName,
} from '../../rules/schema.js';
import { described, NO_CONTENT_SCHEMA } from '../openapi.js';
import type { Services } from '../services.js';

export function ruleRoutes(app: FastifyInstance, services: Services): void {
  for (const kind of RULE_LISTS) listRoutes(app, services, kind);
}

function listRoutes(app: FastifyInstance, { liveRules }: Services, kind: RuleListName): void {
  const path = `/api/requests/${kind}`;
  const name = kind.charAt(0).toUpperCase() + kind.slice(1);
  const schema = RULE_SCHEMAS[kind];
  const edit = (change: (rules: Rule[]) => Rule[]): Promise<unknown> =>
    liveRules.edit({
      apply: (document) => ({ ...document, [kind]: change(rulesIn(document, kind)) }),
    });

  const list = Type.Object({ rules: Type.Array(schema), ...GivenRulesSchema.properties });
  app.get(path, described(`list${name}Rules`, `List the ${kind} rules`, { 200: list }), () => ({
    rules: rulesIn(liveRules.document, kind),
    ...liveRules.givenIn(kind),
  }));

  const adding = `Add a ${kind} rule; 200 if an equal one exists`;
  app.post(
    path,
    described(`add${name}Rule`, adding, { 200: schema, 201: schema }, { body: schema }),
    async (request, reply) => {
      const rule = await parseWithoutStalling(parseRule, kind, request.body);
      let existing: Rule | undefined;
      await edit((rules) => {
        existing = rules.find(({ id }) => id === rule.id);
        return existing ? rules : [...rules, rule];
      });
      const answer = withWarnings(existing ?? rule, warningsAboutMatcher(rule));
      return reply.code(existing ? 200 : 201).send(answer);
    },
  );

  app.delete(
    path,
    described(`clear${name}Rules`, `Remove all ${kind} rules`, NO_CONTENT_SCHEMA),
    async (request, reply) => {
      // A script whose id came out empty must not remove everything.
      if (/^[^?]*\/(\?|$)/.test(request.url)) throw new InputError('id: is empty', 404);
      await edit(() => []);
      return reply.code(204).send();
    },
  );

  const params = Type.Object({ id: Type.String() });
  app.delete<{ Params: { id: string } }>(
    `${path}/:id`,
    described(`remove${name}Rule`, `Remove one ${kind} rule`, NO_CONTENT_SCHEMA, { params }),
    async (request, reply) => {
      await edit((rules) => {
        const rest = rules.filter(({ id }) => id !== request.params.id);
        if (rest.length < rules.length) return rest;
        throw new InputError(`id: no ${kind} rule has it; GET ${path} lists them`, 404);
      });
      return reply.code(204).send();
    },
  );
}

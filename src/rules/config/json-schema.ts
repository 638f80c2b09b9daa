// The config file's JSON Schema, for editors. `npm run build` writes it into the package.
import { isRecord } from '../../common/text.js';
import { DocumentSchema, MatcherSchema } from '../schema.js';
import { TYPED_KEYS } from './variables.js';

/** The file's reader fills in variables, and takes a number or a switch in quotes. */
const AS_TEXT = { type: 'string', pattern: String.raw`\$\{|^(true|false|\d+(\.\d+)?)$` };
const WITH_VARIABLE = { type: 'string', pattern: String.raw`\$\{` };

export function configJsonSchema(): object {
  const { properties, ...document } = forEditors(DocumentSchema) as { properties: object };
  // In YAML, a section whose entries are all commented out reads as null.
  const sections = Object.entries(properties).map(([name, schema]: [string, object]) => [
    name,
    name === 'chain' ? schema : { anyOf: [schema, { type: 'null' }] },
  ]);
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Shunpike config',
    ...document,
    properties: Object.fromEntries(sections) as object,
    patternProperties: { '^x-': { description: 'Ignored: a place for YAML anchors' } },
    definitions: { Matcher: forEditors(MatcherSchema) },
  };
}

function forEditors(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(forEditors);
  if (!isRecord(schema)) return schema;
  // `expected` is our own keyword, for error messages.
  const { expected, $id, $ref, ...rest } = schema;
  if (typeof $ref === 'string') return { $ref: `#/definitions/${$ref}` };
  const entries = Object.entries(rest).map(([key, value]) => [key, fieldForEditors(key, value)]);
  return Object.fromEntries(entries);
}

function fieldForEditors(key: string, value: unknown): unknown {
  const schema = forEditors(value);
  if (!isRecord(schema)) return schema;
  const { description, anyOf } = schema;
  if (TYPED_KEYS.has(key)) return { description, anyOf: [schema, AS_TEXT] };
  const isChoice = Array.isArray(anyOf) && anyOf.every((one) => isRecord(one) && 'const' in one);
  return isChoice ? { description, anyOf: [...(anyOf as object[]), WITH_VARIABLE] } : schema;
}

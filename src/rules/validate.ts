import type { Static, TObject, TSchema, TUnion } from '@sinclair/typebox';
import { ValueErrorType, type ValueError } from '@sinclair/typebox/errors';
import { Value } from '@sinclair/typebox/value';
import { InputError } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';
import { isRecord } from '../common/text.js';
import { MatcherSchema } from './schema.js';

/** Checks a value's shape. The error names the field and the fix, and never quotes a value. */
export function validate<T extends TSchema>(schema: T, value: unknown): Static<T> {
  refuseDeepNesting(value);
  if (Value.Check(schema, [MatcherSchema], value)) return value;

  // A misspelt key also makes the right one missing, and is the more useful thing to report.
  let chosen: ValueError | undefined;
  for (const error of Value.Errors(schema, [MatcherSchema], value)) {
    chosen ??= error;
    if (error.type === ValueErrorType.ObjectAdditionalProperties) chosen = error;
    if (chosen.type !== ValueErrorType.ObjectRequiredProperty) break;
  }
  if (!chosen) throw new InputError('is not valid');
  const error = withinUnion(chosen);
  throw new InputError(`${fieldName(error.path)}: ${describe(error)}`);
}

/** Where an object was given and one is allowed, the fault lies in one of its fields. */
function withinUnion(error: ValueError): ValueError {
  if (error.type !== ValueErrorType.Union || !isRecord(error.value)) return error;
  const index = (error.schema as TUnion).anyOf.findIndex(({ type }) => type === 'object');
  return error.errors[index]?.First() ?? error;
}

export function childField(parent: string, key: string): string {
  return parent ? `${parent}.${key}` : key;
}

/** Room for the deepest valid document: chain, hops, a hop, its matcher and each `except`. */
const MAX_DEPTH = LIMITS.exceptDepth + 6;

export function refuseDeepNesting(value: unknown, field = '', depth = 0): void {
  if (!isRecord(value) && !Array.isArray(value)) return;
  if (depth > MAX_DEPTH) {
    throw new InputError(`${field}: nested too deeply; except goes ${LIMITS.exceptDepth} deep`);
  }
  for (const [key, child] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    if (typeof child === 'object')
      refuseDeepNesting(child, childField(field, String(key)), depth + 1);
  }
}

function fieldName(pointer: string): string {
  const steps = pointer.split('/').slice(1);
  const name = steps.reduce(
    (path, step) => (/^\d+$/.test(step) ? `${path}[${step}]` : childField(path, showKey(step))),
    '',
  );
  return name || 'the document';
}

/** A slip in YAML can turn a proxy URL into a key, password and all. */
function showKey(key: string): string {
  return /^[\w -]{1,60}$/.test(key) ? key : '(a key with punctuation)';
}

function describe({ type, schema, message }: ValueError): string {
  if (type === ValueErrorType.ObjectAdditionalProperties) {
    return `unknown key; use ${Object.keys((schema as TObject).properties).join(', ')}`;
  }
  const expected = schema.expected as string | undefined;
  if (type === ValueErrorType.ObjectRequiredProperty) {
    return expected ? `is required, and must be ${expected}` : 'is required';
  }
  return expected ? `must be ${expected}` : message.replace(/^Expected/, 'expected');
}

// Fills in the `${NAME}`s of a config file.
import { InputError } from '../../common/errors.js';
import { checkDocumentSize } from '../../common/json.js';
import { isRecord } from '../../common/text.js';
import { childField } from '../validate.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** As in a shell: `${NAME}`, `${NAME:-default}` and `${NAME:?message}`, or without the colon. */
const VARIABLE = /\$\{([A-Za-z_]\w*)(?:(:?[-?])([^}]*))?\}/g;
const MAX_FIELD_LENGTH = 500;

/** Fields that are no strings, but that may be written in quotes or filled by a variable. */
export const TYPED_KEYS = new Set([
  'maxBackoffs',
  'tries',
  'spareConnections',
  'maxConnections',
  'maxResponseBytes',
  'costPerGb',
  'gb',
  'timeout',
  'concurrency',
  'maxWait',
  'learn',
  'tunnelFallback',
  'visits',
  'staticDirect',
  'anonymous',
  'fetchedFiles',
  'backoffOnConnectError',
  'backoffUnsafeMethods',
]);
const CONDITIONS = new Set(['regex', 'glob', 'hosts', 'resourceTypes', 'methods']);
/** Their keys are the user's own. */
const FREE_MAPS = /\.(?:vars|headers)$/;

/** Values are filled in after parsing, so that nothing in a variable can be taken for syntax. */
export class VariableFiller {
  readonly warnings: string[] = [];
  /** YAML aliases can make a small file stand for a vast document. */
  private readonly size = { values: 0, containers: 0 };

  constructor(private readonly environment: Environment) {}

  fill(value: unknown, field = ''): unknown {
    if (field.length > MAX_FIELD_LENGTH) throw new InputError('is nested too deeply');
    this.size[typeof value === 'object' ? 'containers' : 'values']++;
    checkDocumentSize(this.size);
    if (typeof value === 'string') return this.fillText(value, field);
    if (Array.isArray(value)) {
      return value.map((item, index) => this.fill(item, `${field}[${index}]`));
    }
    return isRecord(value) ? this.fillRecord(value, field) : value;
  }

  private fillRecord(written: Record<string, unknown>, field: string): Record<string, unknown> {
    const entries = Object.entries(written).map(([key, item]): [string, unknown] => {
      const filled = this.fill(item, childField(field, key));
      const isTyped = TYPED_KEYS.has(key) && typeof filled === 'string' && !FREE_MAPS.test(field);
      return [key, isTyped ? asScalar(filled) : filled];
    });
    const record = Object.fromEntries(entries);
    const needsEveryCondition = record.match === 'all' || field.endsWith('.except');
    for (const key of Object.keys(record)) {
      const narrows = CONDITIONS.has(key)
        ? needsEveryCondition
        : key === 'match' || key === 'except';
      if (narrows && isBlank(record[key])) this.refuseEmptied(written[key], childField(field, key));
    }
    return record;
  }

  private fillText(text: string, field: string): string {
    return text.replace(VARIABLE, (reference, name: string, operator = '', word: string) => {
      const set = Object.hasOwn(this.environment, name) ? this.environment[name] : undefined;
      const isMissing = set === undefined || (set === '' && String(operator).startsWith(':'));
      const fallback = String(operator).endsWith('-') ? word : undefined;
      const found = isMissing ? fallback : set;
      if (found === undefined) {
        throw new InputError(`${field}: the environment variable ${name} is not set`);
      }
      if (found === '' && reference !== text && field.endsWith('.regex')) {
        this.warnings.push(
          `${field}: the environment variable ${name} is empty, so the pattern may match more than you mean; set it`,
        );
      }
      return found;
    });
  }

  /** An empty field counts as absent. That is fine if it was written so, but not by accident. */
  private refuseEmptied(written: unknown, field: string): void {
    const [reference] = JSON.stringify(written).matchAll(VARIABLE);
    if (!reference) return;
    throw new InputError(
      `${field}: the environment variable ${reference[1]} is empty, which would widen the rule; set it, or remove the rule`,
    );
  }
}

function isBlank(value: unknown): boolean {
  return [value].flat().every((item) => typeof item === 'string' && /^[\s,]*$/.test(item));
}

function asScalar(text: string): unknown {
  if (text === 'true' || text === 'false') return text === 'true';
  return /^\d+(\.\d+)?$/.test(text) ? Number(text) : text;
}

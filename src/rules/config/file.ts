import { LineCounter, parseDocument as parseYaml } from 'yaml';
import { InputError } from '../../common/errors.js';
import { isRecord } from '../../common/text.js';
import { childField } from '../validate.js';

type Environment = Readonly<Record<string, string | undefined>>;

/** Fields that are no strings, but that a variable may fill. */
const TYPED_KEYS = new Set([
  'maxBackoffs',
  'tries',
  'costPerGb',
  'gb',
  'learn',
  'backoffOnConnectError',
  'backoffUnsafeMethods',
]);

/** Reads a config file's JSON or YAML, and fills in each `${NAME}`. The result is not yet checked. */
export function parseConfigText(text: string, environment: Environment): Record<string, unknown> {
  const tree = parseTree(text);
  if (!isRecord(tree)) {
    throw new InputError('holds no rules; it needs a section such as chain or passthrough');
  }
  // In YAML, a section whose entries are all commented out reads as null. Taking such a chain
  // for absent could send everything direct.
  if (tree.chain === null) throw new InputError('chain: is empty; for no chain, write hops: []');
  const sections = Object.entries(tree).filter(([, section]) => section !== null);
  return fillVariables(Object.fromEntries(sections), '', environment) as Record<string, unknown>;
}

function parseTree(text: string): unknown {
  try {
    // Far quicker than the YAML parser on long lists.
    return JSON.parse(text);
  } catch {
    // JSON is YAML, so the YAML parser also finds the line of a slip in JSON.
  }
  refuseJsonComments(text);
  const lineCounter = new LineCounter();
  const document = parseYaml(text, { lineCounter, prettyErrors: false, merge: true });
  const [problem] = [...document.errors, ...document.warnings];
  if (problem) {
    // The parser's own message may quote a password.
    const { line, col } = lineCounter.linePos(problem.pos[0]);
    const cause = problem.code.toLowerCase().replaceAll('_', ' ');
    throw new InputError(`line ${line}, column ${col}: not valid JSON or YAML (${cause})`);
  }
  try {
    return document.toJS();
  } catch {
    throw new InputError(
      'has a YAML alias that cannot be resolved; quote values that start with *',
    );
  }
}

/** YAML would take a comment in JSON for part of the next key or value. */
function refuseJsonComments(text: string): void {
  const startsAsJson = /^\s*(\{\s*["/]|\/[/*])/.test(text);
  if (!startsAsJson) return;
  // Quoted text, YAML's comments and bare URLs may hold the same marks, and are passed over.
  const tokens = /"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*|(?<![\w/*]:?)\/[/*]/g;
  for (const { 0: token, index } of text.matchAll(tokens)) {
    if (!token.startsWith('/')) continue;
    const line = text.slice(0, index).split('\n').length;
    throw new InputError(`line ${line}: JSON has no comments; remove it, or start it with #`);
  }
}

/** Values are filled in after parsing, so that nothing in a variable can be taken for syntax. */
function fillVariables(value: unknown, field: string, environment: Environment): unknown {
  if (field.length > 500) throw new InputError('is nested too deeply');
  if (Array.isArray(value)) {
    return value.map((item, index) => fillVariables(item, `${field}[${index}]`, environment));
  }
  if (isRecord(value)) {
    const entries = Object.entries(value).map(([key, item]) => {
      const filled = fillVariables(item, childField(field, key), environment);
      const isTyped = TYPED_KEYS.has(key) && typeof filled === 'string' && filled !== item;
      return [key, isTyped ? asScalar(filled) : filled];
    });
    return Object.fromEntries(entries);
  }
  if (typeof value !== 'string') return value;
  return value.replace(/\$\{([A-Za-z_]\w*)\}/g, (_, name: string) => {
    const found = Object.hasOwn(environment, name) ? environment[name] : undefined;
    if (found === undefined) {
      throw new InputError(`${field}: the environment variable ${name} is not set`);
    }
    return found;
  });
}

function asScalar(text: string): unknown {
  if (text === 'true' || text === 'false') return text === 'true';
  return /^\d+(\.\d+)?$/.test(text) ? Number(text) : text;
}

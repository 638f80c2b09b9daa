import {
  isAlias,
  isScalar,
  LineCounter,
  parseDocument as parseYaml,
  visit,
  type Document,
} from 'yaml';
import { InputError, messageOf } from '../../common/errors.js';
import { checkJsonSize } from '../../common/json.js';
import { isRecord, lineNumberAt } from '../../common/text.js';
import { withLine } from './lines.js';
import { VariableFiller, type Environment } from './variables.js';

const MAX_ALIAS_USES = 50_000;

export interface ConfigFile {
  /** As written, with variables filled in. */
  readonly sections: Record<string, unknown>;
  readonly warnings: readonly string[];
}

/** Reads a config file's JSON or YAML. The result is not yet checked against the schema. */
export function parseConfigText(text: string, environment: Environment): ConfigFile {
  try {
    return readTree(parseTree(text), environment);
  } catch (error) {
    throw error instanceof InputError ? new InputError(withLine(error.message, text)) : error;
  }
}

function readTree(tree: unknown, environment: Environment): ConfigFile {
  if (!isRecord(tree)) {
    throw new InputError('holds no rules; it needs a section such as chain or passthrough');
  }
  // In YAML, a section whose entries are all commented out reads as null. Taking such a chain
  // for absent could send everything direct.
  if (tree.chain === null) throw new InputError('chain: is empty; for no chain, write hops: []');
  const written = Object.fromEntries(
    // Keys that start with x- are a place for YAML anchors.
    Object.entries(tree).filter(([key, section]) => section !== null && !key.startsWith('x-')),
  );
  const variables = new VariableFiller(environment);
  const sections = variables.fill(written) as Record<string, unknown>;
  return { sections, warnings: variables.warnings };
}

function parseTree(text: string): unknown {
  checkJsonSize(text);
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
  refuseUnwrittenNulls(document, lineCounter);
  try {
    return document.toJS({ maxAliasCount: MAX_ALIAS_USES });
  } catch (error) {
    if (/excessive/i.test(messageOf(error))) {
      throw new InputError(`uses YAML aliases more than ${MAX_ALIAS_USES} times over`);
    }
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
  // The bound keeps a vast string from overflowing the stack.
  const tokens = /"(?:[^"\\\n]|\\.){0,20000}"|'[^'\n]*'|#.*|(?<![\w/*]:?)\/[/*]/g;
  for (const { 0: token, index } of text.matchAll(tokens)) {
    if (!token.startsWith('/')) continue;
    const line = lineNumberAt(text, index);
    throw new InputError(`line ${line}: JSON has no comments; remove it, or start it with #`);
  }
}

/** A pool whose members are all commented out reads as null, and null means direct. */
function refuseUnwrittenNulls(document: Document, lineCounter: LineCounter): void {
  visit(document, {
    Pair(_, { key, value }) {
      if (!isScalar(key) || key.value !== 'proxyUrl') return;
      const node = isAlias(value) ? value.resolve(document) : value;
      const isUnwritten = node === null || (isScalar(node) && node.value === null && !node.source);
      if (!isUnwritten) return;
      const { line } = lineCounter.linePos(key.range?.[0] ?? 0);
      throw new InputError(
        `line ${line}: proxyUrl has no value; list an end proxy, or write null to go direct`,
      );
    },
  });
}

// Lists what a built package offers to programs, one name a line, using only what it publishes.
// At a release: node test/released/surface.js > test/released/surfaces/VERSION.txt
import { execFileSync } from 'node:child_process';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';

export async function surfaceOf(root) {
  const exports = await import(pathToFileURL(join(root, 'dist/index.js')));
  const proxy = await exports.launch();
  try {
    const lines = [
      ...routesOf(await proxy.openapi()),
      ...metricsOf(await proxy.metrics()),
      ...commandLineOf(join(root, 'bin/shunpike.js')),
      ...Object.keys(exports).map((name) => `export ${name}`),
      ...declarationsOf(join(root, 'dist/index.d.ts')),
    ];
    return [...new Set(lines)].sort();
  } finally {
    await proxy.close();
  }
}

function* routesOf({ paths, components }) {
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(operations)) {
      const route = `route ${method.toUpperCase()} ${path}`;
      const { operationId, parameters = [], requestBody, responses } = operation;
      yield route;
      if (operationId) yield `${route} operationId ${operationId}`;
      for (const parameter of parameters) yield `${route} ${parameter.in} ${parameter.name}`;
      yield* fieldsOf(jsonSchemaOf(requestBody), `${route} request `);
      for (const [status, response] of Object.entries(responses)) {
        if (status === 'default') continue;
        yield `${route} ${status}`;
        yield* fieldsOf(jsonSchemaOf(response), `${route} ${status} `);
      }
    }
  }
  yield* fieldsOf(jsonSchemaOf(paths['/api/config'].put.requestBody), 'config ');
  yield* fieldsOf(components.schemas.Matcher, 'matcher ');
}

function jsonSchemaOf(message) {
  return message?.content?.['application/json']?.schema ?? {};
}

/** Every field's path, and every fixed value that it may have. */
function* fieldsOf(schema, path) {
  for (const value of schema.enum ?? []) yield `${path}=${value}`;
  for (const option of schema.anyOf ?? []) yield* fieldsOf(option, path);
  if (schema.items) yield* fieldsOf(schema.items, `${path}[]`);
  if (schema.additionalProperties) yield* fieldsOf(schema.additionalProperties, `${path}.*`);
  for (const [name, field] of Object.entries(schema.properties ?? {})) {
    yield `${path}.${name}`;
    yield* fieldsOf(field, `${path}.${name}`);
  }
}

function metricsOf(text) {
  return [...text.matchAll(/^# TYPE (.*)/gm)].map(([, nameAndType]) => `metric ${nameAndType}`);
}

function* commandLineOf(bin) {
  const help = (...args) => String(execFileSync(process.execPath, [bin, ...args, '--help']));
  const flagsIn = (text) => text.match(/(?<=^ {2}(?:-\w, )?)--[a-z-]+/gm);
  const overview = help();
  for (const flag of flagsIn(overview)) {
    yield `flag ${flag}`;
    if (flag === '--help' || flag === '--version') continue;
    yield `variable SHUNPIKE_${flag.slice(2).replaceAll('-', '_').toUpperCase()}`;
  }
  for (const command of overview.split('Commands:')[1].match(/(?<=^ {2})(?!help)[a-z]+/gm)) {
    for (const flag of flagsIn(help(command))) yield `command ${command} ${flag}`;
  }
}

/** Every exported type and class, with its members. */
function* declarationsOf(file) {
  const options = { module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: [] };
  const program = ts.createProgram([file], options);
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(file));
  for (const exported of checker.getExportsOfModule(module)) {
    const symbol = checker.getAliasedSymbol(exported);
    if (!(symbol.flags & ts.SymbolFlags.Type)) continue;
    yield `type ${exported.name}`;
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    if (type.isUnion()) {
      for (const { value } of type.types) yield `type ${exported.name}=${value}`;
      continue;
    }
    for (const member of type.getProperties()) {
      const name = checker.symbolToString(member);
      if (!name.startsWith('#')) yield `type ${exported.name}.${name}`;
    }
  }
}

if (process.argv[1] === import.meta.filename) {
  console.log((await surfaceOf(resolve(process.argv[2] ?? '.'))).join('\n'));
}

// npm run fuzz [SECONDS]: the parser's properties, from a new seed, for as long as asked.
import fc from 'fast-check';
import { ResponseParser } from '../../dist/upstream/http1/parser/response-parser.js';
import { holdsFor } from './generated.js';

const seconds = Number(process.argv[2] ?? 60);
const result = fc.check(holdsFor(ResponseParser), {
  numRuns: Number.MAX_SAFE_INTEGER,
  interruptAfterTimeLimit: seconds * 1000,
});
if (result.failed)
  throw new Error(fc.defaultReportMessage(result), { cause: result.errorInstance });
console.log(
  `${result.numRuns} responses in ${seconds} s from the seed ${result.seed}, with no fault`,
);

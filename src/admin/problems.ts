// Every error leaves as an RFC 9457 problem document.
import { STATUS_CODES } from 'node:http';
import type { FastifyReply } from 'fastify';
import type { Logger } from 'pino';
import type { Problem } from '../api/health.js';
import { codeOf, InputError, messageOf, UnavailableError } from '../common/errors.js';
import { LIMITS, MiB } from '../common/limits.js';

export function sendProblem(reply: FastifyReply, error: unknown, log: Logger): FastifyReply {
  const [status, detail] = describe(error);
  const hasLeft = codeOf(error) === 'ERR_STREAM_PREMATURE_CLOSE' && reply.raw.destroyed;
  if (status >= 500 && status !== 503 && !hasLeft)
    log.error({ err: error }, 'an admin request failed');
  if (status === 401) reply.header('WWW-Authenticate', 'Bearer realm="Shunpike"');
  const problem: Problem = {
    type: 'about:blank',
    title: STATUS_CODES[status] ?? '',
    status,
    detail,
  };
  return reply.code(status).type('application/problem+json').send(JSON.stringify(problem));
}

function describe(error: unknown): [status: number, detail: string] {
  if (error instanceof InputError) return [error.status, error.message];
  if (error instanceof UnavailableError) return [503, error.message];
  const code = codeOf(error);
  if (code === 'FST_ERR_CTP_BODY_TOO_LARGE') {
    return [413, `the body is larger than ${LIMITS.documentBytes / MiB} MiB`];
  }
  if (code === 'ENOSPC' || code === 'EDQUOT') return [507, 'the disk is full; nothing was changed'];
  const { statusCode = 500 } = error as { statusCode?: number };
  if (statusCode < 500) return [statusCode, messageOf(error)];
  return [500, `nothing was changed, because of ${code ?? 'an internal error'}; see the log`];
}

import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { FastifyReply } from 'fastify';

const ITEMS_PER_PIECE = 2_000;

/** Sends `{ [key]: items, ...rest }` in pieces, so that a long list holds up no request. */
export function sendJsonList(
  reply: FastifyReply,
  key: string,
  items: readonly unknown[],
  rest: object = {},
): FastifyReply {
  if (items.length <= ITEMS_PER_PIECE) return reply.send({ [key]: items, ...rest });
  return reply.type('application/json').send(Readable.from(pieces(key, items, rest)));
}

async function* pieces(
  key: string,
  items: readonly unknown[],
  rest: object,
): AsyncGenerator<string> {
  yield `{${JSON.stringify(key)}:[`;
  for (let start = 0; start < items.length; start += ITEMS_PER_PIECE) {
    const piece = JSON.stringify(items.slice(start, start + ITEMS_PER_PIECE)).slice(1, -1);
    yield start > 0 ? `,${piece}` : piece;
    await nextTurn();
  }
  const others = JSON.stringify(rest).slice(1);
  yield others === '}' ? ']}' : `],${others}`;
}

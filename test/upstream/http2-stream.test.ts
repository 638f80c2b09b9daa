import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { ownRequest } from '../../src/http/own-request.js';
import { parseTarget } from '../../src/http/target.js';
import { sendOnStream } from '../../src/upstream/http2/stream.js';
import { UpstreamRequest } from '../../src/upstream/request.js';
import { ResponseTimer } from '../../src/upstream/response-timer.js';

// Node does this under load, about once in 100 responses from nginx, and no socket can force it.
test('a body is whole even if Node emits its data before its head', async () => {
  const request = new UpstreamRequest(
    ownRequest(parseTarget('https', 'a.test'), '/'),
    {},
    new ResponseTimer(60_000),
  );
  const stream = new PassThrough();
  sendOnStream(request, stream, { note() {} }, {});
  stream.emit('data', Buffer.from('ear'));
  stream.emit('response', { ':status': 200 }, 0, ['content-length', '5']);
  stream.end('ly');
  expect(String((await request.reply).body)).toBe('early');
});

import { once } from 'node:events';
import http from 'node:http';
import { importFrom } from './suite.js';

/** The suite's own handlers on loopback. Its server script would listen on every address. */
export async function startOrigin(folder) {
  const handlers = new Map();
  for (const name of ['config', 'state', 'test']) {
    handlers.set(name, (await importFrom(folder, `server/handle-${name}.mjs`)).default);
  }
  const server = http.createServer((request, response) => {
    const [, name, ...segments] = request.url.split('?')[0].split('/');
    if (handlers.has(name)) handlers.get(name)(segments, request, response);
    else response.writeHead(404).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    close: () => server.close().closeAllConnections(),
  };
}

import { once } from 'node:events';

/** The only loopback address that macOS has. */
export const LOOPBACK = '127.0.0.1';

const MAX_CONNECTIONS = 200;

/** Port 0 is any free one. `close` also cuts the connections that are open. */
export async function listen(server, port) {
  const sockets = new Set();
  server.maxConnections = MAX_CONNECTIONS;
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.on('error', () => socket.destroy()).on('close', () => sockets.delete(socket));
  });
  await once(server.listen(port, LOOPBACK), 'listening');
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { port: server.address().port, close };
}

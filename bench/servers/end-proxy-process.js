// Counts as a vendor bills: every byte to and from its clients, CONNECT and TLS included.
// It shares no code with Shunpike, so its figures are a check on the daemon's own.
import http from 'node:http';
import net from 'node:net';
import { sum } from '../lib/stats.js';

const allowed = process.argv.slice(2);
const open = new Set();
let connects = 0;
let closedBytes = 0;

const wireBytes = (socket) => socket.bytesRead + socket.bytesWritten;

const server = http.createServer((request, response) => {
  if (request.url !== '/totals') return response.writeHead(404).end();
  const bytes = closedBytes + sum([...open].map(wireBytes));
  response.writeHead(200, { connection: 'close' }).end(JSON.stringify({ connects, bytes }));
});

server.on('connect', (request, client, head) => {
  client.on('error', () => client.destroy());
  if (!allowed.includes(request.url)) return client.end('HTTP/1.1 403 Forbidden\r\n\r\n');
  const [host, port] = request.url.split(':');
  connects++;
  open.add(client);
  const origin = net.connect({ host, port, noDelay: true }, () => {
    client.write('HTTP/1.1 200 Connection established\r\n\r\n');
    origin.write(head);
    client.pipe(origin).pipe(client);
  });
  origin.on('error', () => client.destroy());
  client.on('close', () => {
    open.delete(client);
    closedBytes += wireBytes(client);
    origin.destroy();
  });
});

server.listen(0, '127.0.0.1', () => {
  console.log(JSON.stringify({ msg: 'ready', port: server.address().port }));
});

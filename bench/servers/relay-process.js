// A TCP relay to a port on loopback. It can stand for distance, and can open a tunnel for a client
// that knows no proxies.
import { once } from 'node:events';
import net from 'node:net';
import { Transform } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

const { port, roundTripMs = 0, tunnelTo } = JSON.parse(process.argv[2]);

/** Each piece comes out half a round trip after it went in, or after `notBefore`. */
function delayed(notBefore) {
  let last = Promise.resolve();
  return new Transform({
    transform(chunk, _, done) {
      const due = Math.max(performance.now(), notBefore) + roundTripMs / 2;
      last = last.then(() => sleep(due - performance.now())).then(() => this.push(chunk));
      done();
    },
    flush: (done) => void last.then(() => done()),
  });
}

const server = net.createServer({ noDelay: true }, async (near) => {
  const far = net.connect({ host: '127.0.0.1', port, noDelay: true });
  near.on('error', () => far.destroy());
  far.on('error', () => near.destroy());
  if (tunnelTo) {
    far.write(`CONNECT ${tunnelTo} HTTP/1.1\r\nHost: ${tunnelTo}\r\n\r\n`);
    await once(far, 'data').catch(() => {});
  }
  if (roundTripMs === 0) return near.pipe(far).pipe(near);
  // On loopback TCP's handshake is free, so the first bytes wait for as long as it would take.
  near.pipe(delayed(performance.now() + roundTripMs)).pipe(far);
  far.pipe(delayed(0)).pipe(near);
});

server.listen(0, '127.0.0.1', () => {
  console.log(JSON.stringify({ msg: 'ready', port: server.address().port }));
});

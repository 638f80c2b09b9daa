import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import type { Logger } from 'pino';
import { listen, type PortRange } from '../common/addresses.js';
import { codeOf, InputError, messageOf, UnavailableError } from '../common/errors.js';
import { LIMITS } from '../common/limits.js';

export interface SessionPortParts {
  readonly host: string;
  /** With none, the system picks each port. */
  readonly range: PortRange | undefined;
  readonly accept: (socket: Socket, session: string) => void;
  /** Makes the port one of the daemon's own listeners, until the function that it returns is called. */
  readonly protect: (address: AddressInfo) => () => void;
  readonly log: Logger;
}

interface Port {
  readonly server: Server;
  readonly address: AddressInfo;
  readonly unprotect: () => void;
}

/** As Node's HTTP server sets up the sockets of the proxy's own port. */
const SOCKET_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: 60_000,
};

/** A listening port for each open session. */
export class SessionPorts {
  private readonly ports = new Map<string, Port>();
  private readonly taken = new Set<number>();
  /** The range is used in turn, so that a late client of a closed session meets no other's port. */
  private turn = 0;

  constructor(private readonly parts: SessionPortParts) {}

  addressOf(session: string): AddressInfo | undefined {
    return this.ports.get(session)?.address;
  }

  /** Calls must not overlap. */
  async open(session: string): Promise<void> {
    if (this.ports.size >= LIMITS.openSessions) {
      throw new InputError(
        `${LIMITS.openSessions} sessions are open, which is the limit; close some`,
        429,
      );
    }
    const { accept, protect, log } = this.parts;
    const { server, address } = await this.bind();
    server.on('connection', (socket) => accept(socket, session));
    server.on('error', (err) => log.error({ err }, 'cannot accept a client'));
    this.taken.add(address.port);
    this.ports.set(session, { server, address, unprotect: protect(address) });
  }

  /** Connections that the port has accepted stay open. */
  close(session: string): void {
    const port = this.ports.get(session);
    if (!port) return;
    port.server.close();
    port.unprotect();
    this.ports.delete(session);
    this.taken.delete(port.address.port);
  }

  closeAll(): void {
    for (const session of this.ports.keys()) this.close(session);
  }

  private async bind(): Promise<Pick<Port, 'server' | 'address'>> {
    const { host, range } = this.parts;
    for (const port of range ? this.freePorts(range) : [0]) {
      const server = createServer(SOCKET_OPTIONS);
      try {
        return { server, address: await listen(server, host, port, '--session-ports') };
      } catch (error) {
        if (!range || codeOf((error as Error).cause) !== 'EADDRINUSE')
          throw new UnavailableError(messageOf(error));
      }
    }
    throw new InputError(
      'every port of --session-ports is in use; close a session, or widen the range',
      429,
    );
  }

  private *freePorts({ from, to }: PortRange): Generator<number> {
    const size = to - from + 1;
    for (let step = 0; step < size; step++) {
      const port = from + (this.turn++ % size);
      if (!this.taken.has(port)) yield port;
    }
  }
}

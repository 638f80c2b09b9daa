import type { Socket } from 'node:net';

/** The client connections that belong to a session, by its port or by their CONNECT. */
export class SessionConnections {
  private readonly bySession = new Map<string, Set<Socket>>();
  private readonly portOwners = new WeakMap<Socket, string>();
  private readonly relayed = new WeakSet<Socket>();

  /** The session whose port the connection came to, if it came to one. */
  portOwnerOf(socket: Socket): string | undefined {
    return this.portOwners.get(socket);
  }

  addFromPort(socket: Socket, session: string): void {
    this.portOwners.set(socket, session);
    this.add(socket, session);
  }

  add(socket: Socket, session: string): void {
    const sockets = this.bySession.get(session) ?? new Set<Socket>();
    if (sockets.has(socket)) return;
    this.bySession.set(session, sockets.add(socket));
    socket.once('close', () => {
      sockets.delete(socket);
      if (sockets.size === 0) this.bySession.delete(session);
    });
  }

  /** It is relayed unread, so it stays on the exit that it began with. */
  markRelayed(socket: Socket): void {
    this.relayed.add(socket);
  }

  hasAny(session: string): boolean {
    return this.bySession.has(session);
  }

  closeAll(session: string): void {
    for (const socket of this.bySession.get(session) ?? []) socket.destroy();
  }

  closeRelayed(session: string): void {
    for (const socket of this.bySession.get(session) ?? []) {
      if (this.relayed.has(socket)) socket.destroy();
    }
  }
}

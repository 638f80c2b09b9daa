// Opens, rotates and closes sessions: ties their ports and connections to what the chain keeps.
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { SessionInfo, SessionOptions } from './api/sessions.js';
import { rotateExits } from './chain/exits.js';
import { selectorOf } from './chain/selection.js';
import type { Session, SharedSession } from './chain/sessions/session.js';
import type { UpstreamState } from './chain/state.js';
import { localUrl } from './common/addresses.js';
import { describeProxy } from './common/end-proxy.js';
import { InputError } from './common/errors.js';
import { Mutex } from './common/mutex.js';
import { mapInSlices } from './common/slices.js';
import type { SessionConnections } from './proxy/session-connections.js';
import type { SessionPorts } from './proxy/session-ports.js';
import type { Hop } from './rules/compile.js';
import { checkVarNames, checkVarValues, conflictOf, type Vars } from './rules/login-vars.js';
import type { Store } from './store/store.js';

export interface SessionParts {
  readonly state: UpstreamState;
  readonly ports: SessionPorts;
  readonly connections: SessionConnections;
  readonly currentHops: () => readonly Hop[];
  readonly log: Logger;
}

const MAX_SHARED_AT_ONCE = 2_000;

export class Sessions {
  private readonly opening = new Mutex();

  constructor(private readonly parts: SessionParts) {}

  /** Opening a name again keeps its port, and changes only the settings that are given. */
  async open(options: SessionOptions): Promise<{ name: string; isNew: boolean }> {
    const { state, ports } = this.parts;
    const { name = randomBytes(8).toString('hex'), vars, pinned } = options;
    if (name === '.' || name === '..') throw new InputError('name: cannot be part of a URL');
    if (vars) this.checkVars(vars);
    const known = state.sessions.peek(name);
    const isHeld = (pinned ?? true) && known?.settings.pinned && known.generation.pins.length > 0;
    if (vars && isHeld && !isDeepStrictEqual(vars, known.settings.vars)) {
      throw new InputError('vars: would change the exit of a pinned session; rotate it first', 409);
    }
    return this.opening.run(async () => {
      const isNew = !ports.addressOf(name);
      if (isNew) await ports.open(name);
      const session = state.sessions.obtain(name);
      state.sessions.hold(session);
      session.touch();
      const { settings, generation } = session;
      if (pinned && !settings.pinned && generation.latest) generation.pinTo(generation.latest);
      if (vars || pinned !== undefined)
        session.configure({ vars: vars ?? settings.vars, pinned: pinned ?? settings.pinned });
      return { name, isNew };
    });
  }

  /** `host` is how the caller reaches this machine, for a port that listens on every address. */
  describe(name: string, host?: string): SessionInfo {
    return this.infoOf(this.find(name), host);
  }

  list(host?: string): Promise<SessionInfo[]> {
    const open = this.parts.state.sessions.all().filter(({ isClosed }) => !isClosed);
    return mapInSlices(open, (session) => this.infoOf(session, host));
  }

  rotate(name: string): void {
    const session = this.find(name);
    const before = session.generation;
    session.rotate();
    session.touch();
    rotateExits(this.parts.currentHops(), before, session.generation);
    this.parts.connections.closeRelayed(name);
  }

  close(name: string): void {
    const session = this.find(name);
    session.close();
    this.disconnect(session);
  }

  /** Other daemons of a fleet may still be serving such a session, so they are not told. */
  closeIdle(idleMs: number): void {
    const { state, ports, connections, log } = this.parts;
    const now = Date.now();
    for (const session of state.sessions.all()) {
      const { name, usedAt, isClosed } = session;
      if (isClosed || now - usedAt < idleMs || connections.hasAny(name)) continue;
      if (ports.addressOf(name)) log.info({ session: name }, 'closed an idle session');
      ports.close(name);
      state.sessions.forget(session);
    }
  }

  async sync(store: Pick<Store, 'syncSessions'>): Promise<void> {
    const changed = this.parts.state.sessions.all().filter(({ needsSharing }) => needsSharing);
    const batch = changed.slice(0, MAX_SHARED_AT_ONCE);
    const ours = new Map(batch.map((one) => [one.name, JSON.stringify(one.takeShared())]));
    const theirs = await store.syncSessions(ours).catch((error: unknown) => {
      for (const { generation } of batch) generation.isChanged = true;
      throw error;
    });
    for (const [name, text] of theirs) this.merge(name, JSON.parse(text) as SharedSession);
  }

  private merge(name: string, shared: SharedSession): void {
    const { state, connections } = this.parts;
    const session = state.sessions.obtain(name);
    const before = session.generation;
    const visits = session.merge(shared);
    const { generation } = session;
    for (const { value, at } of visits) state.visits.adopt(generation.key, value, at);
    if (generation === before) return;
    if (session.isClosed) this.disconnect(session);
    else connections.closeRelayed(name);
  }

  private disconnect(session: Session): void {
    const { state, ports, connections } = this.parts;
    ports.close(session.name);
    connections.closeAll(session.name);
    state.sessions.release(session);
  }

  private find(name: string): Session {
    const session = this.parts.state.sessions.peek(name);
    if (session && !session.isClosed) return session;
    throw new InputError('no session has this name; GET /api/sessions lists them', 404);
  }

  private checkVars(vars: Vars): void {
    const hops = this.parts.currentHops();
    checkVarNames(vars, 'vars');
    checkVarValues(vars, 'vars');
    for (const hop of hops) {
      const conflict = conflictOf(hop.vars, vars);
      if (conflict) throw new InputError(`${conflict} (${hop.name})`);
    }
    const undeclared = Object.keys(vars).filter(
      (name) => !hops.some((hop) => hop.vars?.defaults.has(name)),
    );
    if (undeclared.length > 0)
      this.parts.log.warn({ vars: undeclared }, 'a session sets vars that no hop declares');
  }

  private infoOf(session: Session, host: string | undefined): SessionInfo {
    const { name, settings, requests, spending, generation } = session;
    const address = this.parts.ports.addressOf(name);
    const position = (settings.pinned && generation.pins[0]) || generation.latest;
    const hop = this.parts.currentHops().find((one) => one.name === position?.hop);
    const member = hop && selectorOf(hop).byId(position?.exit?.memberId ?? '');
    return {
      name,
      proxyUrl: address && localUrl(address, host),
      ...settings,
      hop: position?.hop ?? null,
      proxy: member ? describeProxy(member) : null,
      requests,
      ...spending,
    };
  }
}

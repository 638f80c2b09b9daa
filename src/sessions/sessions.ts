// Opens, rotates and closes sessions: ties their ports and connections to what the chain keeps.
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { SessionInfo, SessionOptions } from '../api/sessions.js';
import { selectorOf } from '../chain/pool/selection.js';
import { labelOf, locate } from '../chain/visit/locate.js';
import { localUrl } from '../common/addresses.js';
import { describeProxy } from '../common/end-proxy.js';
import { InputError } from '../common/errors.js';
import { Mutex } from '../common/mutex.js';
import { mapInSlices } from '../common/slices.js';
import type { Chain } from '../rules/compile.js';
import { checkVarNames, checkVarValues, conflictOf, type Vars } from '../rules/login-vars.js';
import type { SessionConnections } from './connections.js';
import type { SessionPorts } from './ports.js';
import type { SessionRegistry } from './registry.js';
import type { Session } from './session.js';

export interface SessionParts {
  readonly registry: SessionRegistry;
  readonly ports: SessionPorts;
  readonly connections: SessionConnections;
  readonly currentChain: () => Chain | undefined;
  readonly log: Logger;
}

export class Sessions {
  private readonly opening = new Mutex();

  constructor(private readonly parts: SessionParts) {}

  /** Opening a name again keeps its port, and changes only the settings that are given. */
  async open(options: SessionOptions): Promise<{ name: string; isNew: boolean }> {
    const { registry, ports } = this.parts;
    const { name = randomBytes(8).toString('hex'), vars, pinned, staticDirect, label } = options;
    // Half of a surrogate pair has no UTF-8 form.
    if (name === '.' || name === '..' || /\p{Surrogate}/u.test(name))
      throw new InputError('name: cannot be part of a URL');
    if (label && /\p{Surrogate}/u.test(label)) throw new InputError('label: must be valid Unicode');
    if (vars) this.checkVars(vars);
    const known = registry.peek(name);
    const isPinned = (pinned ?? true) && known?.settings.pinned && known.visitor.pins.length > 0;
    if (vars && isPinned && !isDeepStrictEqual(vars, known.settings.vars)) {
      throw new InputError('vars: would change the exit of a pinned session; rotate it first', 409);
    }
    return this.opening.run(async () => {
      const isNew = !ports.addressOf(name);
      if (isNew) await ports.open(name);
      const session = registry.obtain(name);
      registry.hold(session);
      session.open();
      if (vars) this.setVars(session, vars);
      if (pinned !== undefined) session.configure({ pinned });
      if (staticDirect !== undefined) session.configure({ staticDirect });
      if (label !== undefined) session.configure({ label });
      return { name, isNew };
    });
  }

  /** `host` is how the caller reaches this machine, for a port that listens on every address. */
  describe(name: string, host?: string): SessionInfo {
    return this.infoOf(this.find(name), host);
  }

  list(host?: string): Promise<SessionInfo[]> {
    const open = this.parts.registry.all().filter(({ isClosed }) => !isClosed);
    return mapInSlices(open, (session) => this.infoOf(session, host));
  }

  rotate(name: string): void {
    const session = this.find(name);
    session.rotate(this.parts.currentChain()?.hops ?? []);
    session.touch();
    this.disconnect(session);
  }

  close(name: string): void {
    const session = this.find(name);
    session.close();
    this.disconnect(session);
  }

  /** Closes the ports of sessions that have been idle for `idleMs`, and forgets them after `keepMs`. */
  closeIdle(idleMs: number, keepMs: number): void {
    const { registry, ports, connections, log } = this.parts;
    const now = Date.now();
    for (const session of registry.all()) {
      const { name, isClosed } = session;
      if (!isClosed && connections.hasAny(name)) session.touch();
      if (isClosed || now - session.usedAt < idleMs) continue;
      if (ports.addressOf(name)) log.info({ session: name }, 'closed an idle session');
      ports.close(name);
      if (now - session.usedAt < keepMs) registry.release(session);
      else registry.forget(session);
    }
  }

  /** Closes what cannot go on after a rotation or a close, here or at another daemon. */
  disconnect(session: Session): void {
    const { registry, ports, connections } = this.parts;
    if (!session.isClosed) return connections.closeRelayed(session.name);
    ports.close(session.name);
    connections.closeAll(session.name);
    registry.release(session);
  }

  /** A vendor keeps its exit for the same `{session}` digits, whatever else the login now asks for. */
  private setVars(session: Session, vars: Vars): void {
    const hasExit = session.hasVars || session.visitor.latest !== undefined;
    if (hasExit && !isDeepStrictEqual(vars, session.settings.vars)) this.rotate(session.name);
    session.configure({ vars });
  }

  private find(name: string): Session {
    const session = this.parts.registry.peek(name);
    if (session && !session.isClosed) return session;
    throw new InputError('no session has this name; GET /api/sessions lists them', 404);
  }

  private checkVars(vars: Vars): void {
    const hops = this.parts.currentChain()?.hops ?? [];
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
    const { name, settings, requests, spending } = session;
    const address = this.parts.ports.addressOf(name);
    const proxyUrl = address && localUrl(address, host);
    return { name, proxyUrl, ...settings, ...this.placeOf(session), requests, ...spending };
  }

  private placeOf({ settings, visitor }: Session): Pick<SessionInfo, 'hop' | 'proxy' | 'exit'> {
    const chain = this.parts.currentChain();
    const remembered = (settings.pinned && visitor.pins[0]) || visitor.latest;
    const { hop: name, exit } = (chain && remembered && locate(chain, remembered)) ?? {};
    const hop = chain?.hops.find((one) => one.name === name);
    const member = hop && selectorOf(hop).byId(exit?.memberId ?? '');
    if (!chain || !hop || !member || !exit)
      return { hop: remembered?.hop ?? null, proxy: null, exit: null };
    const label = labelOf(chain, { hop, member, exit }, visitor.key);
    return { hop: hop.name, proxy: describeProxy(member), exit: label };
  }
}

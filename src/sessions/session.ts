import { randomBytes } from 'node:crypto';
import type { Requester } from '../chain/state.js';
import type { VisitorMemory } from '../chain/visit/memory.js';
import { Visitor, type VisitorObserver } from '../chain/visit/visitor.js';
import type { Spending } from '../http/metering.js';
import type { Hop } from '../rules/compile.js';
import type { Vars } from '../rules/login-vars.js';

export interface SessionSettings {
  readonly vars: Vars;
  readonly pinned: boolean;
  readonly staticDirect: boolean;
  readonly label: string | null;
}

/** What gave a session a new visitor, and a random name for that visitor. */
export interface Restart {
  readonly cause: 'rotated' | 'closed';
  readonly id: string;
  /** The exit that comes from the session's name has been left, so it may be a banned one. */
  readonly isRotated: boolean;
}

/** Is told of each change that this daemon makes to a session. */
export interface SessionObserver extends VisitorObserver {
  onSettings(changed: Partial<SessionSettings>): void;
  onRestart(restart: Restart): void;
  onReopen(): void;
}

export const DEFAULT_SETTINGS: SessionSettings = {
  vars: {},
  pinned: false,
  staticDirect: true,
  label: null,
};

/** A named session: its settings, its present visitor, and what it has cost on this daemon. */
export class Session implements Requester {
  visitor: Visitor;
  settings = DEFAULT_SETTINGS;
  /** A closed session is remembered, so that its name does not get its old visits back. */
  isClosed = false;
  usedAt = 0;
  /** When this daemon's API last opened it. */
  openedAt = 0;
  requests = 0;
  spending: Spending = { paidBytes: 0, cost: 0 };
  private isRotated = false;
  private observer: SessionObserver | undefined;

  constructor(
    readonly name: string,
    private readonly memory: VisitorMemory,
  ) {
    this.visitor = this.newVisitor(name);
  }

  observeWith(observer: SessionObserver): void {
    this.observer = observer;
    this.visitor.observer = observer;
  }

  get hasVars(): boolean {
    return Object.keys(this.settings.vars).length > 0;
  }

  open(): void {
    this.openedAt = Date.now();
    this.touch();
  }

  touch(): void {
    this.usedAt = Math.max(Date.now(), this.usedAt);
    if (!this.isClosed) return;
    this.isClosed = false;
    this.observer?.onReopen();
  }

  configure(changed: Partial<SessionSettings>): void {
    const { visitor, settings } = this;
    if (changed.pinned && !settings.pinned) visitor.pinToLatest();
    this.settings = { ...settings, ...changed };
    this.observer?.onSettings(changed);
  }

  rotate(hops: readonly Hop[]): void {
    const { exits, pins, latest } = this.visitor;
    this.restart('rotated');
    this.visitor.exits.avoidMembersOf(exits, latest ? [...pins, latest] : [], hops);
  }

  close(): void {
    this.restart('closed');
    this.configure(DEFAULT_SETTINGS);
  }

  /** Carries out a restart of this daemon's, or of another's. */
  apply({ cause, id, isRotated }: Restart): void {
    this.isRotated = isRotated;
    this.isClosed = cause === 'closed';
    this.visitor.retire();
    this.visitor = this.newVisitor(`${this.name}\n${id}`);
    if (this.observer) this.observeWith(this.observer);
    if (!this.isClosed) return;
    this.requests = 0;
    this.spending = { paidBytes: 0, cost: 0 };
  }

  private restart(cause: Restart['cause']): void {
    const isRotated = cause === 'rotated' || this.isRotated || this.hasVars;
    const restart = { cause, id: randomBytes(8).toString('hex'), isRotated };
    this.apply(restart);
    this.observer?.onRestart(restart);
  }

  private newVisitor(key: string): Visitor {
    const { name, isRotated } = this;
    return new Visitor(this.memory, { key, firstExit: { key: isRotated ? key : name, isRotated } });
  }
}
